"""Arrow tables into PostgreSQL, by binary COPY."""

from collections.abc import Iterable, Mapping
from typing import Any
from weakref import WeakKeyDictionary

import pyarrow as pa
from pgpq import ArrowToPostgresBinaryEncoder
from psycopg import sql

from ionrepo.schema.session import Connection

Encoded = tuple[sql.Composed, list[bytes]]  # a COPY command, and what it is sent

_BATCH_ROWS = 20_000
_ARROW_TYPES = {
    "int2": pa.int16(),
    "int4": pa.int32(),
    "float4": pa.float32(),
    "float8": pa.float64(),
    "bool": pa.bool_(),
    "text": pa.string(),
}
_types: WeakKeyDictionary[Connection, dict[str, dict[str, str]]] = WeakKeyDictionary()  # of each table's columns


def copy_columns(db: Connection, table: str, columns: Mapping[str, Any]) -> None:
    """Append rows to a table. Values are cast to its column types, and NaN becomes NULL."""
    send(db, [encode(db, table, columns)])


def encode(db: Connection, table: str, columns: Mapping[str, Any]) -> Encoded:
    known = _types.setdefault(db, {})
    if table not in known:
        query = (
            "SELECT attname, typname FROM pg_attribute JOIN pg_type t ON t.oid = atttypid WHERE attrelid = %s::regclass"
        )
        known[table] = dict(db.execute(query, [table]).fetchall())
    rows = pa.table({name: _array(values, known[table][name]) for name, values in columns.items()})
    command = sql.SQL("COPY {} ({}) FROM STDIN (FORMAT binary)").format(
        sql.Identifier(table), sql.SQL(", ").join(map(sql.Identifier, columns))
    )
    if not len(rows):
        return command, []
    encoder = ArrowToPostgresBinaryEncoder(rows.schema)
    return command, [encoder.write_header(), *map(encoder.write_batch, rows.to_batches(_BATCH_ROWS)), encoder.finish()]


def send(db: Connection, tables: Iterable[Encoded]) -> None:
    for command, blocks in tables:
        if blocks:
            with db.cursor().copy(command) as copy:
                for block in blocks:
                    copy.write(block)


def stage(db: Connection, table: str, definition: str, columns: Mapping[str, Any]) -> None:
    """Fill a temporary table, which empties itself at the end of the transaction."""
    db.execute(f"CREATE TEMPORARY TABLE IF NOT EXISTS {table} ({definition}) ON COMMIT DELETE ROWS")
    db.execute(f"DELETE FROM {table}")
    copy_columns(db, table, columns)


def _array(values: Any, type_name: str) -> pa.Array:
    kind = pa.list_(_ARROW_TYPES[type_name[1:]]) if type_name.startswith("_") else _ARROW_TYPES[type_name]
    array = values if isinstance(values, pa.Array | pa.ChunkedArray) else pa.array(values, from_pandas=True)
    return array.cast(kind)
