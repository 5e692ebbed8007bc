"""Getting rows into PostgreSQL: many by COPY, and single ones by INSERT and UPDATE."""

from collections.abc import Iterable, Mapping
from typing import Any, Literal
from weakref import WeakKeyDictionary

import pyarrow as pa
from pgpq import ArrowToPostgresBinaryEncoder
from psycopg import sql
from psycopg.types.json import Jsonb

from ionrepo.schema.connection.session import Connection

_BLOCK_ROWS = 5_000  # the server takes one block while the next is encoded
_ARROW_TYPES = {
    "int2": pa.int16(),
    "int4": pa.int32(),
    "int8": pa.int64(),
    "float4": pa.float32(),
    "float8": pa.float64(),
    "bool": pa.bool_(),
    "text": pa.string(),
}
_POSTGRES_TYPES = {arrow_type: name for name, arrow_type in _ARROW_TYPES.items()}
_COLUMN_TYPES_QUERY = """
    SELECT attname, typname
    FROM pg_attribute
    JOIN pg_type ON pg_type.oid = atttypid
    WHERE attrelid = %s::regclass"""

# By connection, table and column. Each connection has temporary tables of its own.
_column_types_cache: WeakKeyDictionary[Connection, dict[str, dict[str, str]]] = WeakKeyDictionary()


def copy_columns(db: Connection, table: str, columns: Mapping[str, Any]) -> None:
    """Append rows to a table, given as arrays or lists. Values are cast to its column types, and NaN becomes NULL."""
    types = _column_types(db, table)
    rows = pa.table({name: _as_arrow(values).cast(_arrow_type(types[name])) for name, values in columns.items()})
    if not len(rows):
        return
    encoder = ArrowToPostgresBinaryEncoder(rows.schema)
    with db.cursor().copy(_copy_command(table, columns, "binary")) as copy:
        copy.write(encoder.write_header())
        for block in rows.to_batches(_BLOCK_ROWS):
            copy.write(encoder.write_batch(block))
        copy.write(encoder.finish())


def copy_records(db: Connection, table: str, records: list[dict[str, Any]]) -> None:
    """Append a few rows of any types. A column that only some of them have is NULL in the others."""
    names = list(dict.fromkeys(name for record in records for name in record))
    if not names:
        return
    with db.cursor().copy(_copy_command(table, names, "text")) as copy:
        for record in records:
            copy.write_row([_as_parameter(record.get(name)) for name in names])


def insert_row(db: Connection, table: str, values: dict[str, Any]) -> int:
    """Add a row to a table, and return its id."""
    command = sql.SQL("INSERT INTO {table} ({columns}) VALUES ({values}) RETURNING id").format(
        table=sql.Identifier(table),
        columns=sql.SQL(", ").join(map(sql.Identifier, values)),
        values=sql.SQL(", ").join(sql.Placeholder() * len(values)),
    )
    ((row_id,),) = db.execute(command, list(map(_as_parameter, values.values())))
    return row_id


def update_row(db: Connection, table: str, row_id: int, values: dict[str, Any]) -> None:
    """Set these columns in the row with this id."""
    assignments = sql.SQL(", ").join(sql.SQL("{} = %s").format(sql.Identifier(name)) for name in values)
    command = sql.SQL("UPDATE {} SET {} WHERE id = %s").format(sql.Identifier(table), assignments)
    db.execute(command, [*map(_as_parameter, values.values()), row_id])


def stage(db: Connection, table: str, columns: Mapping[str, Any], definition: str | None = None) -> None:
    """Make a temporary table hold just these rows, until the transaction ends.

    `definition` lists its columns in SQL. By default they have the arrays' types.
    """
    if not definition:
        definition = ", ".join(f"{name} {_POSTGRES_TYPES[_as_arrow(values).type]}" for name, values in columns.items())
    db.execute(
        f"CREATE TEMPORARY TABLE IF NOT EXISTS {table} ({definition}) ON COMMIT DELETE ROWS; DELETE FROM {table}"
    )
    copy_columns(db, table, columns)


def _column_types(db: Connection, table: str) -> dict[str, str]:
    """Return PostgreSQL's name for the type of each of a table's columns."""
    types_by_table = _column_types_cache.setdefault(db, {})
    if table not in types_by_table:
        types_by_table[table] = dict(db.execute(_COLUMN_TYPES_QUERY, [table]).fetchall())
    return types_by_table[table]


def _copy_command(table: str, names: Iterable[str], copy_format: Literal["binary", "text"]) -> sql.Composed:
    columns = sql.SQL(", ").join(map(sql.Identifier, names))
    return sql.SQL("COPY {} ({}) FROM STDIN (FORMAT {})").format(sql.Identifier(table), columns, sql.SQL(copy_format))


def _as_parameter(value: Any) -> Any:
    return Jsonb(value) if isinstance(value, dict) else value


def _as_arrow(values: Any) -> pa.Array:
    if isinstance(values, pa.Array | pa.ChunkedArray):
        return values
    return pa.array(values, from_pandas=True)  # which makes NaN null


def _arrow_type(postgres_type: str) -> pa.DataType:
    if postgres_type.startswith("_"):  # as the names of array types do
        return pa.list_(_ARROW_TYPES[postgres_type.removeprefix("_")])
    return _ARROW_TYPES[postgres_type]
