"""What a kind of reference file is."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from ionrepo.loaders.sources.files import Source
from ionrepo.loaders.tables.text import numbered_lines
from ionrepo.schema.connection.session import Connection
from ionrepo.schema.runtime.errors import InputError


@dataclass(frozen=True)
class Kind:
    title: str
    start: str  # a pattern that the start of such a file matches
    load: Callable[[Connection, Source], int]  # under the write lock; returns the number of entries


def rows_of(source: Source, pattern: str) -> Iterator[tuple[str, ...]]:
    """The groups of each line, which must match."""
    compiled = re.compile(pattern)
    for number, line in numbered_lines(source):
        if found := compiled.fullmatch(line):
            yield found.groups()
        elif line.strip():
            raise InputError(
                f"{source.label}, row {number}: {line[:60]!r} is not like the other rows. Is it cut short?"
            )
