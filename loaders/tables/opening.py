"""Opens a file as a table. Its content tells what kind it is, never its name."""

from pathlib import Path

from ionrepo.loaders.sources.source import ZIP_ENTRY_START, Source
from ionrepo.loaders.tables import elib, osw
from ionrepo.loaders.tables.base import HeaderScorer, Table, UnwantedFileError
from ionrepo.loaders.tables.encodings import SNIFFED_BYTES, decode, wide_encoding
from ionrepo.loaders.tables.parquet import ParquetTable
from ionrepo.loaders.tables.sqlite import SQLITE_START, SqliteFile
from ionrepo.loaders.tables.text import HEAD_BYTES, TextTable
from ionrepo.loaders.tables.workbook import WorkbookTable

_PARQUET_START = b"PAR1"
_XLS_START = b"\xd0\xcf\x11\xe0"
_WORKBOOK_STARTS = (ZIP_ENTRY_START, _XLS_START)  # an .xlsx is a zip, and other zips have been unpacked before


def is_workbook_or_parquet(head: bytes) -> bool:
    """Return whether a file that starts with these bytes is an Excel workbook or a Parquet file."""
    return head.startswith((_PARQUET_START, *_WORKBOOK_STARTS))


def results_in(file: SqliteFile) -> Table:
    """Return the table of runs in an .osw or .elib file. Raise UnwantedFileError for any other SQLite file."""
    if osw.is_osw(file):
        return osw.osw_table(file)
    if elib.has_runs(file):
        return elib.runs_table(file)
    raise UnwantedFileError(
        f"{file.label} is an SQLite file, but neither a result (.osw, .elib) nor a library (.dlib, .blib, .pqp). "
        "Export its tool's fragment-level report instead."
    )


def open_table(source: Source, scratch: Path, score: HeaderScorer) -> Table:
    """Return the table in a file. Raise UnwantedFileError if the file is empty or holds no table.

    In text and workbooks, the header is the row that `score` rates highest.
    """
    head = source.head(HEAD_BYTES)
    if head.startswith(_PARQUET_START):
        return ParquetTable(source.as_file(scratch), source.label)
    if head.startswith(SQLITE_START):
        return results_in(SqliteFile(source.as_file(scratch), source.label))
    if head.startswith(_WORKBOOK_STARTS):
        return WorkbookTable(source.as_file(scratch), source.label, score)
    if not decode(head).strip():
        raise UnwantedFileError(f"{source.label} is empty.")
    if b"\0" in head[:SNIFFED_BYTES] and not wide_encoding(head):
        raise UnwantedFileError(
            f"{source.label} is not a table. Upload the search tool's report, not raw or packed data."
        )
    return TextTable(source, head, score)
