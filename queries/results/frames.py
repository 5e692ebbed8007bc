"""Query results as DataFrames whose types do not depend on which values happen to be NULL."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
import psycopg

from ionrepo.schema.connection.session import Connection, statement

_FLOATS = {700, 701, 1700}  # PostgreSQL's type numbers
_INTEGERS = {20, 21, 23}
_BOOLEAN, _TEXTS = 16, {19, 25, 1043}
# In records, whose values may all be None and so cannot tell.
_OPTIONAL_TYPES = {
    **dict.fromkeys(("protein", "protein_group", "channel", "f1_source", "rt_scale", "companion_of"), "str"),
    **dict.fromkeys(("first_residue", "last_residue", "protein_length", "n_peptides"), "Int64"),
}


def frame(db: Connection, query: str, parameters: Any = None) -> pd.DataFrame:
    return from_cursor(db.execute(query, parameters))


def named(db: Connection, name: str, **parameters: Any) -> pd.DataFrame:
    """The result of `sql/NAME.sql`."""
    return frame(db, statement("ionrepo.queries", name), parameters)


def from_cursor(cursor: psycopg.Cursor) -> pd.DataFrame:
    columns = cursor.description or []
    values = list(zip(*cursor.fetchall(), strict=True)) or [()] * len(columns)
    series = [_series(own, column.type_code) for own, column in zip(values, columns, strict=True)]
    return pd.DataFrame(dict(enumerate(series))).set_axis([column.name for column in columns], axis=1)


def _series(values: tuple[Any, ...], type_code: int) -> pd.Series:
    if type_code in _FLOATS:
        return pd.Series(values, dtype="float64")
    if type_code in _INTEGERS:
        return pd.Series(values, dtype="Int64" if None in values else "int64")
    if type_code == _BOOLEAN:
        return pd.Series(values, dtype="boolean" if None in values else "bool")
    return pd.Series(values, dtype="str" if type_code in _TEXTS else None)


def from_records(rows: Sequence[Any]) -> pd.DataFrame:
    """A table from dictionaries, or from dataclasses of one kind."""
    table = pd.DataFrame(rows)
    types: dict[str, Any] = dict.fromkeys(table.columns[table.isna().all()], float)
    return table.astype(types | {name: kind for name, kind in _OPTIONAL_TYPES.items() if name in table})
