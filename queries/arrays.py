"""Many rows of numbers as NumPy arrays, without a Python object for each."""

from typing import Any

import numpy as np

from ionrepo.schema.session import Connection


def arrays(db: Connection, columns: str, source: str, parameters: Any = None) -> dict[str, np.ndarray]:
    """The space-separated `columns` of the query `source`, in no set order. Keys are integers; NULL is NaN."""
    names = columns.split()
    packed = ", ".join(
        f"string_agg(int4send({name}), '')"
        if name.endswith("_id")
        else f"string_agg(float8send(coalesce({name}::float8, 'NaN')), '')"
        for name in names
    )
    row = next(db.execute(f"SELECT {packed} FROM ({source}) source", parameters, binary=True))
    return {
        name: np.frombuffer(data or b"", ">i4").astype(np.int64)
        if name.endswith("_id")
        else np.frombuffer(data or b"", ">f8").astype(float)
        for name, data in zip(names, row, strict=True)
    }
