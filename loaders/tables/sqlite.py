"""Opens SQLite files read-only, and presents a query of one as a table."""

import os
import sqlite3
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path, PurePath
from typing import NamedTuple
from urllib.parse import quote

import numpy as np
import pyarrow as pa

from ionrepo.loaders.tables.base import CellBatch
from ionrepo.schema.runtime.errors import InputError

SQLITE_START = b"SQLite format 3"
_BATCH_ROWS = 5000
_ALL_COLUMNS = """
    SELECT tables.name, columns.name
    FROM sqlite_master tables, pragma_table_info(tables.name) columns
    WHERE tables.type = 'table'"""


def read_only_uri(path: PurePath) -> str:
    """Return the URI by which SQLite opens a file without writing to it or locking it.

    Slashes are escaped too: SQLite would take the server of a network share for an authority, and refuse it.
    """
    return f"file:{quote(os.fsencode(path), safe='')}?immutable=1"


class SqliteFile:
    """An SQLite file, and the tables and columns that it has."""

    def __init__(self, path: Path, label: str) -> None:
        self._path = path.absolute()
        self.label = label
        self._names: set[str] = set()  # TABLE and TABLE.COLUMN, in upper case
        with self.open() as db:
            for table, column in db.execute(_ALL_COLUMNS):
                self._names.add(table.upper())
                self._names.add(f"{table}.{column}".upper())

    @contextmanager
    def open(self) -> Iterator[sqlite3.Connection]:
        """Yield a connection. SQLite's errors within the block become an InputError."""
        try:
            # A table's batches are read ahead by another thread than the one that closes it.
            with closing(sqlite3.connect(read_only_uri(self._path), uri=True, check_same_thread=False)) as db:
                yield db
        except sqlite3.Error as error:
            raise InputError(f"{self.label} is damaged, or not laid out as its tool writes it ({error}).") from None

    def has(self, *names: str) -> bool:
        """Return whether all of these exist, in any case. Each is a `table` or a `table.column`."""
        return self._names.issuperset(name.upper() for name in names)

    def optional(self, column: str, otherwise: str = "NULL") -> str:
        """Return the SQL for a `table.column` that the file may lack: the column itself, or else `otherwise`."""
        return column if self.has(column) else otherwise


class _Column(NamedTuple):
    sql: str
    to_array: Callable[[tuple[object, ...]], pa.Array]


class QueryTable:
    """A query of an SQLite file as a `Table`. Its rows are numbered from 1."""

    decimal_marks = frozenset(".")

    def __init__(
        self, file: SqliteFile, columns: Mapping[str, str], tables: str, blobs: Mapping[str, str] | None = None
    ) -> None:
        """`columns` and `blobs` give the SQL expression of each header, and `tables` is what follows FROM."""
        blobs = blobs or {}
        self._file = file
        self._tables = tables
        self._columns = [_Column(_real_or_text(sql), _numbers_or_texts) for sql in columns.values()]
        self._columns += [_Column(f"CAST({sql} AS BLOB)", _blobs) for sql in blobs.values()]
        self.label = file.label
        self.header = [*columns, *blobs]
        self.warnings: list[str] = []

    def batches(self, positions: list[int]) -> Iterator[CellBatch]:
        """Yield all rows, with the columns at these positions as floats, text or bytes."""
        columns = [self._columns[position] for position in positions]
        query = f"SELECT {', '.join(column.sql for column in columns)} FROM {self._tables}"
        first_row = 1
        with self._file.open() as db:
            cursor = db.execute(query)
            while records := cursor.fetchmany(_BATCH_ROWS):
                by_column = zip(*records, strict=True)
                arrays = [column.to_array(values) for column, values in zip(columns, by_column, strict=True)]
                yield CellBatch(arrays, first_row + np.arange(len(records)))
                first_row += len(records)


def _real_or_text(sql: str) -> str:
    """Return SQL that keeps a value if it is a float, and makes text of any other: a cell may hold any type."""
    return f"CASE typeof({sql}) WHEN 'real' THEN {sql} ELSE CAST({sql} AS TEXT) END"


def _numbers_or_texts(values: tuple[object, ...]) -> pa.Array:
    """Return floats if all values are, so that the user's choice of a decimal mark cannot misread them; else text."""
    types = set(map(type, values)) - {type(None)}
    if types <= {str}:
        return pa.array(values, pa.string())
    if types == {float}:
        return pa.array(values)
    return pa.array([None if value is None else str(value) for value in values])


def _blobs(values: tuple[object, ...]) -> pa.Array:
    return pa.array(values, pa.large_binary())
