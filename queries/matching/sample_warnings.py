"""Warnings about the samples of a match. Those of one kind are given once, and name all the samples concerned."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from ionrepo.schema.runtime.errors import warn

# By the text that a kind has for several samples: each sample's name, and the text that it would get alone.
_held_back: ContextVar[dict[str, dict[str, str]] | None] = ContextVar("held_back", default=None)


def warn_of_sample(name: str, *, alone: str, together: str) -> None:
    """Warn with the text `alone`, unless a `one_warning_per_kind` block is open and more samples share the warning.

    Those get one warning: `together`, which must be the same for all of them, followed by their names.
    """
    held_back = _held_back.get()
    if held_back is None:
        warn(alone)
    else:
        held_back.setdefault(together, {})[name] = alone


@contextmanager
def one_warning_per_kind() -> Iterator[None]:
    """Hold back what `warn_of_sample` is told in the block, and give one warning of each kind when it has ended."""
    held_back: dict[str, dict[str, str]] = {}
    token = _held_back.set(held_back)
    try:
        yield
    finally:
        _held_back.reset(token)
    for together, alone_by_name in held_back.items():
        if len(alone_by_name) > 1:
            warn(f"{together} This concerns {len(alone_by_name)} runs: {', '.join(alone_by_name)}.")
        else:
            (alone,) = alone_by_name.values()
            warn(alone)
