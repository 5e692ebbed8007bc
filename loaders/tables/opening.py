"""Open a source as a table, by its content."""

from collections.abc import Callable
from pathlib import Path

from ionrepo.loaders.sources import Source
from ionrepo.loaders.tables.base import NotResultsError, Table
from ionrepo.loaders.tables.osw import OswTable
from ionrepo.loaders.tables.parquet import ParquetTable
from ionrepo.loaders.tables.text import HEAD_BYTES, TextTable, decode, wide_encoding
from ionrepo.loaders.tables.workbook import WorkbookTable

_WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # other zips have been unpacked by now


def open_table(source: Source, scratch: Path, score: Callable[[list[str]], int]) -> Table:
    """`score` rates how much a row looks like the wanted header."""
    head = source.head(HEAD_BYTES)
    if head.startswith(b"PAR1"):
        return ParquetTable(source.as_file(scratch), source.label)
    if head.startswith(b"SQLite format 3"):
        return OswTable(source.as_file(scratch), source.label)
    if head.startswith(_WORKBOOK_STARTS):
        return WorkbookTable(source.as_file(scratch), source.label, score)
    if not decode(head).strip():
        raise NotResultsError(f"{source.label} is empty.")
    if b"\0" in head[:200] and not wide_encoding(head):
        raise NotResultsError(
            f"{source.label} is not a table. Upload the search tool's report, not raw or packed data."
        )
    return TextTable(source, head, score)
