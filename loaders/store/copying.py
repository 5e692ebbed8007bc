"""Rows into PostgreSQL, by COPY."""

from collections.abc import Mapping
from typing import Any
from weakref import WeakKeyDictionary

import pyarrow as pa
from pgpq import ArrowToPostgresBinaryEncoder
from psycopg import sql
from psycopg.types.json import Jsonb

from ionrepo.schema.connection.session import Connection

_BATCH_ROWS = 5_000  # the server takes one block while the next is encoded
_ARROW_TYPES = {
    "int2": pa.int16(),
    "int4": pa.int32(),
    "int8": pa.int64(),
    "float4": pa.float32(),
    "float8": pa.float64(),
    "bool": pa.bool_(),
    "text": pa.string(),
}
_types: WeakKeyDictionary[Connection, dict[str, dict[str, str]]] = WeakKeyDictionary()  # of each table's columns


def copy_columns(db: Connection, table: str, columns: Mapping[str, Any]) -> None:
    """Append rows to a table. Values are cast to its column types, and NaN becomes NULL."""
    known = _types.setdefault(db, {})
    if table not in known:
        query = (
            "SELECT attname, typname FROM pg_attribute JOIN pg_type t ON t.oid = atttypid WHERE attrelid = %s::regclass"
        )
        known[table] = dict(db.execute(query, [table]).fetchall())
    rows = pa.table({name: _array(values).cast(_arrow_type(known[table][name])) for name, values in columns.items()})
    if len(rows):
        encoder = ArrowToPostgresBinaryEncoder(rows.schema)
        with db.cursor().copy(_command(table, columns, "binary")) as copy:
            copy.write(encoder.write_header())
            for batch in rows.to_batches(_BATCH_ROWS):
                copy.write(encoder.write_batch(batch))
            copy.write(encoder.finish())


def copy_records(db: Connection, table: str, records: list[dict[str, Any]]) -> None:
    """Append a few rows of any types. A column that only some of them have is NULL in the others."""
    if names := list(dict.fromkeys(name for record in records for name in record)):
        with db.cursor().copy(_command(table, names, "text")) as copy:
            for record in records:
                copy.write_row([_adapted(record.get(name)) for name in names])


def insert_row(db: Connection, table: str, values: dict[str, Any]) -> int:
    """Returns its id."""
    command = sql.SQL("INSERT INTO {} ({}) VALUES ({}) RETURNING id").format(
        sql.Identifier(table),
        sql.SQL(", ").join(map(sql.Identifier, values)),
        sql.SQL(", ").join(sql.Placeholder() * len(values)),
    )
    return db.execute(command, list(map(_adapted, values.values()))).fetchall()[0][0]


def update_row(db: Connection, table: str, row_id: int, values: dict[str, Any]) -> None:
    changes = sql.SQL(", ").join(sql.SQL("{} = %s").format(sql.Identifier(name)) for name in values)
    command = sql.SQL("UPDATE {} SET {} WHERE id = %s").format(sql.Identifier(table), changes)
    db.execute(command, [*map(_adapted, values.values()), row_id])


def stage(db: Connection, table: str, columns: Mapping[str, Any], definition: str | None = None) -> None:
    """Fill a temporary table, which empties itself with the transaction's end. By default it has the arrays' types."""
    type_names = {kind: name for name, kind in _ARROW_TYPES.items()}
    definition = definition or ", ".join(f"{name} {type_names[_array(own).type]}" for name, own in columns.items())
    db.execute(
        f"CREATE TEMPORARY TABLE IF NOT EXISTS {table} ({definition}) ON COMMIT DELETE ROWS; DELETE FROM {table}"
    )
    copy_columns(db, table, columns)


def _command(table: str, names: Any, form: str) -> sql.Composed:
    columns = sql.SQL(", ").join(map(sql.Identifier, names))
    return sql.SQL("COPY {} ({}) FROM STDIN (FORMAT {})").format(sql.Identifier(table), columns, sql.SQL(form))


def _adapted(value: Any) -> Any:
    return Jsonb(value) if isinstance(value, dict) else value


def _array(values: Any) -> pa.Array:
    return values if isinstance(values, pa.Array | pa.ChunkedArray) else pa.array(values, from_pandas=True)


def _arrow_type(name: str) -> pa.DataType:
    return pa.list_(_ARROW_TYPES[name[1:]]) if name.startswith("_") else _ARROW_TYPES[name]
