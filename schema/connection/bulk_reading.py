"""Reading many rows as arrays, without a Python object for each value.

`read_arrow` decodes PostgreSQL's binary COPY format, whose numbers are big-endian:

    file   a header of 19 bytes, the rows, and a trailer
    row    2 bytes for the number of fields, and the fields
    field  4 bytes for the value's size, and the value; a NULL has the size -1 and no value
    array  a value with a header of 20 bytes, and then a field for each item; an empty array has only 12 bytes
"""

from typing import Any

import numpy as np
import pyarrow as pa
from psycopg import ClientCursor

from ionrepo.schema.connection.session import Connection

_NUMBER_TYPES = {"bool": "?", "int2": ">i2", "int4": ">i4", "int8": ">i8", "float4": ">f4", "float8": ">f8"}
_INT4 = _NUMBER_TYPES["int4"]
_FILE_HEADER_BYTES = 19
_ROW_HEADER_BYTES = 2
_SIZE_BYTES = 4
_ARRAY_HEADER_BYTES = 20
_ITEM_COUNT_OFFSET = 12  # within an array's header


def read_arrow(db: Connection, query: str, parameters: Any = None) -> pa.Table:
    """Return a query's rows. Its columns may be numbers, booleans, text, and one-dimensional arrays of numbers."""
    query = ClientCursor(db).mogrify(query, parameters)
    description = db.execute(f"SELECT * FROM ({query}) AS rows LIMIT 0").description or []
    with db.cursor().copy(f"COPY ({query}) TO STDOUT (FORMAT binary)") as copy:
        messages = list(copy)  # one for each row, of which the first includes the file's header; and the trailer
    # A NULL is read like any value, and masked afterwards. The padding lets the last one be read too.
    data = b"".join([*messages, bytes(_ARRAY_HEADER_BYTES)])
    message_ends = np.cumsum(np.fromiter(map(len, messages), np.int64, len(messages)))
    # Each column is read for all rows at once, from the place that has been reached in each row.
    # The last two of these boundaries are the start and the end of the trailer.
    field_starts = np.append(_FILE_HEADER_BYTES, message_ends)[:-2] + _ROW_HEADER_BYTES
    columns = {}
    for column in description:
        sizes = _numbers_at(data, field_starts, _INT4)
        value_starts = field_starts + _SIZE_BYTES
        sql_type = db.adapters.types[column.type_code]  # for an array, that of its items
        if column.type_code == sql_type.array_oid:
            columns[column.name] = _lists_at(data, value_starts, sizes, _NUMBER_TYPES[sql_type.name])
        elif sql_type.name in _NUMBER_TYPES:
            columns[column.name] = _with_nulls(_numbers_at(data, value_starts, _NUMBER_TYPES[sql_type.name]), sizes < 0)
        else:
            columns[column.name] = _texts_at(data, value_starts, sizes)
        field_starts = value_starts + np.maximum(sizes, 0)
    return pa.table(columns)


def read_numpy(db: Connection, columns: str, source: str, parameters: Any = None) -> dict[str, np.ndarray]:
    """Return some numeric columns of the query `source`, by name. `columns` has spaces between the names.

    A column whose name ends in `_id` gives int64, and must not be NULL. Any other gives float64, with NaN for NULL;
    one whose name starts with `is_` is a boolean, and gives 0 or 1. The rows come in no set order, but in the same one
    for all columns.
    """
    names = columns.split()
    packed_columns = ", ".join(map(_packing_aggregate, names))
    row = next(db.execute(f"SELECT {packed_columns} FROM ({source}) source", parameters, binary=True))
    return {name: _unpacked(name, data or b"") for name, data in zip(names, row, strict=True)}


def sql_array_text(ids: np.ndarray) -> str:
    """Return integers as the text of an SQL array, which the driver sends many times quicker than a list."""
    return "{" + ",".join(map(str, ids.tolist())) + "}"


def _packing_aggregate(name: str) -> str:
    """Return the SQL that joins all values of a column into one string of bytes."""
    if name.endswith("_id"):
        return f"string_agg(int4send({name}), '')"
    number = f"{name}::int" if name.startswith("is_") else name
    return f"string_agg(float8send(coalesce({number}::float8, 'NaN')), '')"


def _unpacked(name: str, data: bytes) -> np.ndarray:
    if name.endswith("_id"):
        return np.frombuffer(data, _INT4).astype(np.int64)
    return np.frombuffer(data, _NUMBER_TYPES["float8"]).astype(float)


def _numbers_at(data: bytes, starts: np.ndarray, number_type: str) -> np.ndarray:
    """Return the numbers that start at these bytes, which need not be aligned."""
    dtype = np.dtype(number_type)
    number_at_every_byte = np.ndarray(len(data) - dtype.itemsize + 1, dtype, data, strides=(1,))
    return number_at_every_byte[starts].astype(dtype.newbyteorder("="))


def _with_nulls(values: np.ndarray, is_null: np.ndarray) -> pa.Array:
    return pa.array(values, mask=is_null if is_null.any() else None)


def _offsets(counts: np.ndarray) -> np.ndarray:
    """Return where each list of these lengths starts among all their items, and where the last one ends."""
    return np.append(0, np.cumsum(counts))


def _item_starts(first_starts: np.ndarray, counts: np.ndarray, offsets: np.ndarray, step: int) -> np.ndarray:
    """Return the byte at which each item of each list starts, given each list's first, and `step` bytes an item."""
    return np.repeat(first_starts - step * offsets[:-1], counts) + np.arange(0, step * offsets[-1], step)


def _texts_at(data: bytes, starts: np.ndarray, sizes: np.ndarray) -> pa.Array:
    n_bytes = np.maximum(sizes, 0)
    offsets = _offsets(n_bytes)
    text_bytes = np.frombuffer(data, np.uint8)[_item_starts(starts, n_bytes, offsets, step=1)]
    validity_bitmap = pa.array(sizes >= 0).buffers()[1]
    return pa.StringArray.from_buffers(
        len(sizes), pa.py_buffer(offsets.astype(np.int32)), pa.py_buffer(text_bytes), validity_bitmap
    )


def _lists_at(data: bytes, starts: np.ndarray, sizes: np.ndarray, number_type: str) -> pa.Array:
    number_bytes = np.dtype(number_type).itemsize
    item_bytes = _SIZE_BYTES + number_bytes
    counts = np.where(sizes >= _ARRAY_HEADER_BYTES, _numbers_at(data, starts + _ITEM_COUNT_OFFSET, _INT4), 0)
    offsets = _offsets(counts)
    number_starts = _item_starts(starts + _ARRAY_HEADER_BYTES + _SIZE_BYTES, counts, offsets, step=item_bytes)
    is_null = np.zeros(len(number_starts), bool)

    # A NULL item has a size and no number, so the lists that hold one are shorter, and are walked item by item.
    rows = np.flatnonzero((counts > 0) & (sizes != _ARRAY_HEADER_BYTES + counts * item_bytes))
    field_starts = starts[rows] + _ARRAY_HEADER_BYTES
    n_walked = 0
    while len(rows):
        items = offsets[rows] + n_walked
        number_starts[items] = field_starts + _SIZE_BYTES
        is_null[items] = _numbers_at(data, field_starts, _INT4) < 0
        n_walked += 1
        has_more = counts[rows] > n_walked
        field_starts = (field_starts + _SIZE_BYTES + number_bytes * ~is_null[items])[has_more]
        rows = rows[has_more]

    numbers = _with_nulls(_numbers_at(data, number_starts, number_type), is_null)
    return pa.ListArray.from_arrays(offsets.astype(np.int32), numbers, mask=pa.array(sizes < 0))
