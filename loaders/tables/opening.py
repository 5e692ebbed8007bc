"""Open a source as a table, by its content."""

from collections.abc import Callable
from pathlib import Path

from ionrepo.loaders.sources import Source
from ionrepo.loaders.tables.base import Table
from ionrepo.loaders.tables.parquet import ParquetTable
from ionrepo.loaders.tables.text import HEAD_BYTES, TextTable, wide_encoding


def open_table(source: Source, scratch: Path, score: Callable[[list[str]], int]) -> Table | None:
    """None for a file that is no table. `score` rates how much a row looks like the wanted header."""
    head = source.head(HEAD_BYTES)
    if head.startswith(b"PAR1"):
        return ParquetTable(source.as_file(scratch), source.label)
    if not head.strip() or (b"\0" in head[:200] and not wide_encoding(head)):
        return None
    return TextTable(source, head, score)
