"""Open a source as a table, by its content."""

from collections.abc import Callable
from pathlib import Path

from ionrepo.loaders.sources.files import Source
from ionrepo.loaders.tables import elib, osw
from ionrepo.loaders.tables.base import NotResultsError, Table
from ionrepo.loaders.tables.parquet import ParquetTable
from ionrepo.loaders.tables.sqlite import SQLITE_START, SqliteFile
from ionrepo.loaders.tables.text import HEAD_BYTES, TextTable, decode, wide_encoding
from ionrepo.loaders.tables.workbook import WorkbookTable

_WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # other zips have been unpacked by now


def is_workbook_or_parquet(head: bytes) -> bool:
    return head.startswith((b"PAR1", *_WORKBOOK_STARTS))


def results_in(file: SqliteFile) -> Table:
    """The table of runs that an SQLite file holds."""
    if osw.is_osw(file):
        return osw.osw_table(file)
    if elib.has_runs(file):
        return elib.runs_table(file)
    raise NotResultsError(
        f"{file.label} is an SQLite file, but neither a result (.osw, .elib) nor a library (.dlib, .blib, .pqp). "
        "Export its tool's fragment-level report instead."
    )


def open_table(source: Source, scratch: Path, score: Callable[[list[str]], int]) -> Table:
    """`score` rates how much a row looks like the wanted header."""
    head = source.head(HEAD_BYTES)
    if head.startswith(b"PAR1"):
        return ParquetTable(source.as_file(scratch), source.label)
    if head.startswith(SQLITE_START):
        return results_in(SqliteFile(source.as_file(scratch), source.label))
    if head.startswith(_WORKBOOK_STARTS):
        return WorkbookTable(source.as_file(scratch), source.label, score)
    if not decode(head).strip():
        raise NotResultsError(f"{source.label} is empty.")
    if b"\0" in head[:200] and not wide_encoding(head):
        raise NotResultsError(
            f"{source.label} is not a table. Upload the search tool's report, not raw or packed data."
        )
    return TextTable(source, head, score)
