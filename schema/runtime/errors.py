"""What ionrepo raises and warns with. Each message is written for the user, and names the fix."""

import difflib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from importlib.util import find_spec


class IonrepoError(Exception):
    """A request that ionrepo refuses or cannot carry out."""


class InputError(IonrepoError):
    """A file or an argument cannot be used as it is."""


class NotFoundError(IonrepoError):
    """The repository does not hold what was asked for."""


class ConflictError(IonrepoError):
    """A run of that name is stored already, and differs."""


class ForbiddenError(IonrepoError):
    """The run belongs to another account."""


class DatabaseError(IonrepoError):
    """The database cannot be reached, has another format version, or refused a statement."""


class IonrepoWarning(UserWarning):
    """The request was carried out, with something the user should know."""


_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


def warn(message: str) -> None:
    if (collected := _collected.get()) is None:
        warnings.warn(message, IonrepoWarning, stacklevel=2)
    elif message not in collected:
        collected.append(message)


@contextmanager
def collecting_warnings() -> Iterator[list[str]]:
    """Of this thread alone, which `warnings.catch_warnings` cannot do."""
    token = _collected.set(collected := list[str]())
    try:
        yield collected
    finally:
        _collected.reset(token)


def require_extra(extra: str, *modules: str) -> None:
    if not all(map(find_spec, modules)):
        raise InputError(f'This needs more packages. In ionrepo\'s source folder, run: pip install ".[{extra}]"')


def listing(items: Iterable[object], most: int = 6) -> str:
    """The first few items, and how many more there are."""
    names = [str(item) for item in items]
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def did_you_mean(typed: str, known: Iterable[str]) -> str:
    """A sentence that suggests near names, with a leading space; empty when none is near."""
    by_folded = {name.casefold(): name for name in known}
    wanted = typed.casefold()
    near = difflib.get_close_matches(wanted, by_folded, n=3, cutoff=0.7)
    near = near or sorted((name for name in by_folded if wanted and wanted in name), key=len)[:3]
    return f" Did you mean {' or '.join(repr(by_folded[name]) for name in near)}?" if near else ""
