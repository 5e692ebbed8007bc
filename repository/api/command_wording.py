"""The command line's words for options and tasks. The web borrows them for tasks that only a command can do."""

from collections.abc import Mapping
from functools import cache
from typing import Any

from ionrepo.api import Repository
from ionrepo.api.declaration import Parameter, questions_of
from ionrepo.schema.runtime.messages import Wording

# The commands of those methods that answer with no table, and so have no declaration.
_OTHER_COMMANDS = {"add_user": "user add", "add_token": "user token", "add_reader": "db reader", "backup": "db backup"}


def flag_of(parameter: Parameter) -> str:
    """Return a declared option as it is typed, such as --rt-run."""
    return "--" + parameter.flag.replace("_", "-")


@cache
def _flags() -> dict[str, str]:
    parameters = (parameter for question in questions_of(Repository) for parameter in question.parameters.values())
    return {parameter.name: flag_of(parameter) for parameter in parameters if not parameter.is_positional}


@cache
def _commands() -> dict[str, str]:
    return _OTHER_COMMANDS | {question.name: question.command for question in questions_of(Repository)}


class CommandWording(Wording):
    """Names an option by its flag, and a task by its command."""

    def option(self, name: str, value: Any) -> str:
        flag = _flags().get(name, "--" + name.replace("_", "-"))
        if isinstance(value, dict):
            return " ".join(f"{flag} {key}={text}" for key, text in value.items())
        if value is False:
            return f"--no-{flag.removeprefix('--')}"
        return flag if value is None or value is True else f"{flag} {value}"

    def task(self, method: str, settings: Mapping[str, Any]) -> str:
        if method == "connect":
            return "`ionrepo db upgrade`"
        flags = [self.option(name, value) for name, value in settings.items()]
        return f"`{' '.join(['ionrepo', _commands().get(method, method), *flags])}`"
