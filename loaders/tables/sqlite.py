"""SQLite files, opened read-only, and their queries presented as tables."""

import os
import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path, PurePath
from urllib.parse import quote

import numpy as np
import pyarrow as pa

from ionrepo.loaders.tables.base import Batch
from ionrepo.schema.runtime.errors import InputError

SQLITE_START = b"SQLite format 3"
_BATCH_ROWS = 5000
_REAL_OR_TEXT = "CASE typeof({0}) WHEN 'real' THEN {0} ELSE CAST({0} AS TEXT) END"


def read_only_uri(path: PurePath) -> str:
    """With slashes escaped too: SQLite would take the server of a network share for an authority, and refuse it."""
    return f"file:{quote(os.fsencode(path), safe='')}?immutable=1"


class SqliteFile:
    def __init__(self, path: Path, label: str) -> None:
        self._path, self.label = path.absolute(), label
        with self.open() as db:
            listed = db.execute(
                "SELECT m.name, c.name FROM sqlite_master m, pragma_table_info(m.name) c WHERE m.type = 'table'"
            )
            self._present = {name.upper() for table, column in listed for name in (table, f"{table}.{column}")}

    @contextmanager
    def open(self) -> Iterator[sqlite3.Connection]:
        try:
            # A table's batches are read ahead by another thread than the one that closes it.
            with closing(sqlite3.connect(read_only_uri(self._path), uri=True, check_same_thread=False)) as db:
                yield db
        except sqlite3.Error as error:
            raise InputError(f"{self.label} is damaged, or not laid out as its tool writes it ({error}).") from None

    def has(self, *names: str) -> bool:
        """Whether all these tables, or `table.column`s, exist."""
        return self._present.issuperset(name.upper() for name in names)

    def optional(self, column: str, otherwise: str = "NULL") -> str:
        return column if self.has(column) else otherwise


class QueryTable:
    """`columns` and `blobs` give each header's SQL expression, and `tables` what follows FROM."""

    decimal_marks = frozenset(".")

    def __init__(
        self, file: SqliteFile, columns: Mapping[str, str], tables: str, blobs: Mapping[str, str] | None = None
    ) -> None:
        self._file, self._tables, self.label = file, tables, file.label
        self._columns = [(_REAL_OR_TEXT.format(sql), _reals_or_text) for sql in columns.values()]
        self._columns += [(f"CAST({sql} AS BLOB)", _blobs) for sql in (blobs or {}).values()]
        self.header = [*columns, *(blobs or {})]
        self.warnings: list[str] = []

    def batches(self, positions: list[int]) -> Iterator[Batch]:
        selected, readers = zip(*(self._columns[position] for position in positions), strict=True)
        with self._file.open() as db:
            cursor, row = db.execute(f"SELECT {', '.join(selected)} FROM {self._tables}"), 1
            while found := cursor.fetchmany(_BATCH_ROWS):
                columns = [read(values) for read, values in zip(readers, zip(*found, strict=True), strict=True)]
                yield Batch(columns, row + np.arange(len(found)))
                row += len(found)


def _reals_or_text(values: tuple[object, ...]) -> pa.Array:
    """Numbers stay numbers, which --decimal cannot misread. SQLite lets any cell hold anything."""
    if not (kinds := set(map(type, values)) - {type(None)}) or kinds == {str}:
        return pa.array(values, pa.string())
    return pa.array(values if kinds == {float} else [None if own is None else str(own) for own in values])


def _blobs(values: tuple[object, ...]) -> pa.Array:
    return pa.array(values, pa.large_binary())
