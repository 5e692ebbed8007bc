"""What ionrepo raises and warns with. Each message is written for the user, and names the fix."""

import difflib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from importlib.util import find_spec

from ionrepo.schema.runtime.messages import in_words


class _Worded(Exception):
    """Prints in the words of the interface in use. To pass its text on, use `message`, which keeps its placeholders."""

    def __init__(self, message: str = "") -> None:
        super().__init__(in_words(message))
        self.message = message


class IonrepoError(_Worded):
    """A request that ionrepo refuses or cannot carry out."""


class InputError(IonrepoError):
    """A file or an argument cannot be used as it is."""


class UsageError(InputError):
    """The arguments do not say what is wanted: something is missing, or two exclude each other."""


class NotFoundError(IonrepoError):
    """The repository does not hold what was asked for."""


class ConflictError(IonrepoError):
    """A run of that name is stored already, and differs."""


class ForbiddenError(IonrepoError):
    """The web's account lacks the role for this, or the run belongs to another account."""


class DatabaseError(IonrepoError):
    """The database cannot be reached, has another format version, or refused a statement."""


class IonrepoWarning(_Worded, UserWarning):
    """The request was carried out, with something the user should know."""


_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


def warn(message: str) -> None:
    """Give the user an IonrepoWarning, or add it to the list of the `collecting_warnings` block that is open."""
    collected = _collected.get()
    if collected is None:
        warnings.warn(IonrepoWarning(message), stacklevel=2)
    elif message not in collected:
        collected.append(message)


@contextmanager
def collecting_warnings() -> Iterator[list[str]]:
    """Yield a list that takes this thread's warnings, each once and with its placeholders, instead of the user.

    `warnings.catch_warnings` cannot serve, as it would take those of all threads.
    """
    collected: list[str] = []
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)


def require_extra(extra: str, *modules: str) -> None:
    """Raise an InputError that says how to install this extra, unless all of its `modules` are there."""
    if not all(map(find_spec, modules)):
        raise InputError(f'This needs more packages. In ionrepo\'s source folder, run: pip install ".[{extra}]"')


def listing(items: Iterable[object], most: int = 6) -> str:
    """Return the first few items with commas between them, and how many more there are."""
    names = [str(item) for item in items]
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def did_you_mean(typed: str, known: Iterable[str]) -> str:
    """Return a sentence that suggests near names, with a leading space; or nothing, if no name is near."""
    by_folded = {name.casefold(): name for name in known}
    wanted = typed.casefold()
    near = difflib.get_close_matches(wanted, by_folded, n=3, cutoff=0.7)
    if wanted and not near:
        near = sorted((name for name in by_folded if wanted in name), key=len)[:3]
    return f" Did you mean {' or '.join(repr(by_folded[name]) for name in near)}?" if near else ""
