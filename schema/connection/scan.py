"""Reading many rows as arrays, without a Python object for each value."""

from typing import Any

import numpy as np
import pyarrow as pa
from psycopg import ClientCursor

from ionrepo.schema.connection.session import Connection

_NUMBERS = {"bool": "?", "int2": ">i2", "int4": ">i4", "int8": ">i8", "float4": ">f4", "float8": ">f8"}
_FILE_HEADER, _ARRAY_HEADER = 19, 20  # bytes


def read_arrow(db: Connection, query: str, parameters: Any = None) -> pa.Table:
    """A query's rows. Its columns may be numbers, booleans, text, and one-dimensional arrays of numbers."""
    query = ClientCursor(db).mogrify(query, parameters)
    described = db.execute(f"SELECT * FROM ({query}) AS rows LIMIT 0").description or []
    with db.cursor().copy(f"COPY ({query}) TO STDOUT (FORMAT binary)") as copy:
        rows = list(copy)  # one message a row, and then the trailer
    # Each column is read for all rows at once, from a cursor in each row.
    data = b"".join([*rows, bytes(_ARRAY_HEADER)])
    place = np.append(_FILE_HEADER, np.cumsum(np.fromiter(map(len, rows), np.int64, len(rows))))[:-2] + 2
    columns = {}
    for column in described:
        size, kind = _numbers(data, place, ">i4"), db.adapters.types[column.type_code]
        if column.type_code == kind.array_oid:
            columns[column.name] = _lists(data, place + 4, size, _NUMBERS[kind.name])
        elif kind.name in _NUMBERS:
            columns[column.name] = _with_nulls(_numbers(data, place + 4, _NUMBERS[kind.name]), size < 0)
        else:
            columns[column.name] = _texts(data, place + 4, size)
        place = place + 4 + np.maximum(size, 0)
    return pa.table(columns)


def arrays(db: Connection, columns: str, source: str, parameters: Any = None) -> dict[str, np.ndarray]:
    """The space-separated `columns` of the query `source`, in no set order. Keys are integers; NULL is NaN."""
    names = columns.split()
    packed = ", ".join(
        f"string_agg(int4send({name}), '')"
        if name.endswith("_id")
        else f"string_agg(float8send(coalesce({name}{'::int' * name.startswith('is_')}::float8, 'NaN')), '')"
        for name in names
    )
    row = next(db.execute(f"SELECT {packed} FROM ({source}) source", parameters, binary=True))
    return {
        name: np.frombuffer(data or b"", ">i4").astype(np.int64)
        if name.endswith("_id")
        else np.frombuffer(data or b"", ">f8").astype(float)
        for name, data in zip(names, row, strict=True)
    }


def as_array(ids: np.ndarray) -> str:
    """As the text of an SQL array, which the driver sends many times quicker than a list."""
    return "{" + ",".join(map(str, ids.tolist())) + "}"


def _numbers(data: bytes, places: np.ndarray, kind: str) -> np.ndarray:
    dtype = np.dtype(kind)
    at_every_byte = np.ndarray(len(data) - dtype.itemsize + 1, dtype, data, strides=(1,))
    return at_every_byte[places].astype(dtype.newbyteorder("="))


def _with_nulls(values: np.ndarray, is_null: np.ndarray) -> pa.Array:
    return pa.array(values, mask=is_null if is_null.any() else None)


def _items(starts: np.ndarray, counts: np.ndarray, step: int) -> tuple[np.ndarray, np.ndarray]:
    """The offsets of lists with these counts, and where each of their items lies."""
    offsets = np.append(0, np.cumsum(counts))
    return offsets.astype(np.int32), np.repeat(starts - step * offsets[:-1], counts) + np.arange(
        0, step * offsets[-1], step
    )


def _texts(data: bytes, starts: np.ndarray, sizes: np.ndarray) -> pa.Array:
    offsets, places = _items(starts, np.maximum(sizes, 0), 1)
    is_valid = pa.array(sizes >= 0).buffers()[1]
    return pa.StringArray.from_buffers(
        len(sizes), pa.py_buffer(offsets), pa.py_buffer(np.frombuffer(data, np.uint8)[places]), is_valid
    )


def _lists(data: bytes, starts: np.ndarray, sizes: np.ndarray, kind: str) -> pa.Array:
    width = np.dtype(kind).itemsize
    counts = np.where(sizes >= _ARRAY_HEADER, _numbers(data, starts + 12, ">i4"), 0)
    offsets, places = _items(starts + _ARRAY_HEADER + 4, counts, 4 + width)
    is_null = np.zeros(len(places), bool)
    # A NULL item has a length and no value, so such lists are walked item by item.
    rows = np.flatnonzero((counts > 0) & (sizes != _ARRAY_HEADER + counts * (4 + width)))
    place, number = starts[rows] + _ARRAY_HEADER, 0
    while len(rows):
        items = offsets[rows] + number
        places[items], is_null[items] = place + 4, _numbers(data, place, ">i4") < 0
        goes_on = counts[rows] > (number := number + 1)
        rows, place = rows[goes_on], (place + 4 + width * ~is_null[items])[goes_on]
    return pa.ListArray.from_arrays(
        offsets, _with_nulls(_numbers(data, places, kind), is_null), mask=pa.array(sizes < 0)
    )
