"""What the readers of reference files share."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import TypeVar

from ionrepo.loaders.sources.source import Source
from ionrepo.loaders.tables.text import numbered_lines
from ionrepo.schema.connection.session import Connection
from ionrepo.schema.runtime.errors import InputError

T = TypeVar("T")


@dataclass(frozen=True)
class Kind:
    """A kind of reference file: how to recognize one, and how to store it."""

    title: str
    start_pattern: str  # which the start of such a file matches
    load: Callable[[Connection, Source], int]  # is called under the write lock, and returns the number of entries


def rows_of(source: Source, line_pattern: str) -> Iterator[tuple[str, ...]]:
    """Yield what a pattern captures of each line. Raise an InputError for a line that is neither blank nor matched."""
    compiled = re.compile(line_pattern)
    for number, line in numbered_lines(source):
        match = compiled.fullmatch(line)
        if match:
            yield match.groups()
        elif line.strip():
            raise InputError(
                f"{source.label}, row {number}: {line[:60]!r} is not like the other rows. Is it cut short?"
            )


def in_batches(items: Iterable[T], size: int) -> Iterator[list[T]]:
    """Yield the items in lists of this size, but for the last."""
    iterator = iter(items)
    while batch := list(islice(iterator, size)):
        yield batch
