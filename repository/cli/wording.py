"""The command line's words for the options and tasks that messages name."""

from collections.abc import Mapping
from typing import Any

from ionrepo.schema.runtime.messages import Wording

_FLAGS = {"columns": "column", "charges": "charge", "attributes": "attribute"}
_COMMANDS = {"connect": "db", "flags": "curate --list", "add_user": "user add", "add_reader": "db reader"}


class CommandWording(Wording):
    def option(self, name: str, value: Any) -> str:
        flag = _FLAGS.get(name, name).replace("_", "-")
        if isinstance(value, dict):
            return " ".join(f"--{flag} {key}={text}" for key, text in value.items())
        if value is False:
            return f"--no-{flag}"
        return f"--{flag}" if value is None or value is True else f"--{flag} {value}"

    def task(self, method: str, settings: Mapping[str, Any]) -> str:
        if method == "connect":
            return "`ionrepo db upgrade`"
        command = _COMMANDS.get(method, method.replace("_", " "))
        return f"`{' '.join(['ionrepo', command, *(self.option(*setting) for setting in settings.items())])}`"
