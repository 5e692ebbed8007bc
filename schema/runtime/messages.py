"""Messages that name an option or a task, which each interface then puts in its own words.

    raise InputError(f"Name a run with {option('rt_run')}.")

reads "Name a run with --rt-run." on the command line, "Name a run with `rt_run`." in Python, and "Name a run with
“Retention times”." on a page. Until `in_words` is called, the text holds a placeholder, so a message can be joined to
others, sent from a worker or kept with a job like any other text.
"""

import json
import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any

# Unicode keeps these "noncharacters" for a program's internal use, so users' texts do not hold them.
_OPEN, _CLOSE = "\ufdd0", "\ufdd1"
_OPEN_ADVICE, _CLOSE_ADVICE = "\ufdd2", "\ufdd3"
_PLACEHOLDER = re.compile(f"{_OPEN}([^{_OPEN}{_CLOSE}]*){_CLOSE}")
_ADVICE = re.compile(f"{_OPEN_ADVICE}([^{_OPEN_ADVICE}{_CLOSE_ADVICE}]*){_CLOSE_ADVICE}")


def option(name: str, value: Any = None) -> str:
    """Return a placeholder for an option, named by its keyword in Python. With a `value`, it stands for that setting.

    `option("normalize", False)` is --no-normalize on the command line, and `normalize=False` in Python.
    """
    return _OPEN + json.dumps({"option": name, "value": value}) + _CLOSE


def task(method: str, **settings: Any) -> str:
    """Return a placeholder for a task, named by its method of `Repository`. Write it after "with", as a noun.

    `task("refresh", fasta=None)` is `ionrepo refresh --fasta` on the command line, and "the Manage page" on a page.
    """
    return _OPEN + json.dumps({"task": method, "settings": settings}) + _CLOSE


def advice(text: str) -> str:
    """Mark part of a message as advice, which is left out where the reader lacks an option that it names.

    Put the space or comma that leads to it inside, so that the message is whole without it.
    """
    return _OPEN_ADVICE + text + _CLOSE_ADVICE


class Wording:
    """An interface's words for options and tasks. This one has Python's; the other interfaces override them."""

    def __init__(self, offered: Collection[str] | None = None) -> None:
        """`offered` names the options that the reader can set. None stands for all."""
        self._offered = offered

    def offers(self, name: str) -> bool:
        """Return whether the reader can set this option."""
        return self._offered is None or name in self._offered

    def option(self, name: str, value: Any) -> str:
        """Return the words for an option, or for one of its settings if `value` is not None."""
        return f"`{name}`" if value is None else f"`{name}={value!r}`"

    def task(self, method: str, settings: Mapping[str, Any]) -> str:
        """Return the words for a task that is carried out with these settings."""
        arguments = [f"{name}=..." if value is None else f"{name}={value!r}" for name, value in settings.items()]
        return f"`{method}({', '.join(arguments)})`"


PYTHON_WORDING = Wording()
_current: ContextVar[Wording | None] = ContextVar("wording", default=None)


@contextmanager
def speaking(wording: Wording) -> Iterator[None]:
    """Use this wording in the block, unless a caller further out has chosen one: that is whom the user addressed."""
    token = _current.set(_current.get() or wording)
    try:
        yield
    finally:
        _current.reset(token)


def in_words(message: str, wording: Wording | None = None) -> str:
    """Return a message with its placeholders filled in. By default, the words are those of the interface in use."""
    words = wording or _current.get() or PYTHON_WORDING

    def if_it_applies(found: re.Match[str]) -> str:
        return found[1] if all(map(words.offers, options_named(found[1]))) else ""

    def filled_in(found: re.Match[str]) -> str:
        match _parsed(found[1]):
            case {"option": str(name), "value": value}:
                return words.option(name, value)
            case {"task": str(method), "settings": dict(settings)}:
                return words.task(method, settings)
        return found[1]

    return _PLACEHOLDER.sub(filled_in, _ADVICE.sub(if_it_applies, message))


def options_named(message: str) -> set[str]:
    """Return the options that a message has placeholders for."""
    placeholders = map(_parsed, _PLACEHOLDER.findall(message))
    return {str(placeholder["option"]) for placeholder in placeholders if "option" in placeholder}


def _parsed(placeholder: str) -> dict[str, Any]:
    """Return what a placeholder says; nothing, if a user's text happened to look like one."""
    with suppress(ValueError, RecursionError):
        content = json.loads(placeholder)
        if isinstance(content, dict):
            return content
    return {}
