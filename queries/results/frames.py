"""Query results as DataFrames whose types do not depend on which values happen to be NULL."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
import psycopg

from ionrepo.schema.connection.session import Connection, sql_file

# PostgreSQL's numbers (OIDs) for its types.
_FLOAT_TYPES = {700, 701, 1700}  # float4, float8, numeric
_INTEGER_TYPES = {20, 21, 23}  # int8, int2, int4
_TEXT_TYPES = {19, 25, 1043}  # name, text, varchar
_BOOLEAN_TYPE = 16

# A column of records that is None throughout cannot show its type. These are the ones that hold no floats.
_TYPES_OF_OPTIONAL_COLUMNS = {
    "protein": "str",
    "protein_group": "str",
    "channel": "str",
    "f1_source": "str",
    "rt_scale": "str",
    "companion_of": "str",
    "first_residue": "Int64",
    "last_residue": "Int64",
    "protein_length": "Int64",
    "n_peptides": "Int64",
}


def frame(db: Connection, query: str, parameters: Any = None) -> pd.DataFrame:
    """Return the rows of a query as a table."""
    return from_cursor(db.execute(query, parameters))


def frame_from_sql_file(db: Connection, name: str, **parameters: Any) -> pd.DataFrame:
    """Return the rows of an SQL file's query as a table. `ions/run_spectra` names `ions/sql/run_spectra.sql`."""
    return frame(db, sql_file("ionrepo.queries", name), parameters)


def from_cursor(cursor: psycopg.Cursor) -> pd.DataFrame:
    """Return the remaining rows of a cursor as a table. Two of its columns may have the same name."""
    columns = cursor.description or []
    values_by_column = list(zip(*cursor.fetchall(), strict=True))
    if not values_by_column:
        values_by_column = [()] * len(columns)
    series = [_as_series(values, column.type_code) for values, column in zip(values_by_column, columns, strict=True)]
    numbered = pd.DataFrame(dict(enumerate(series)))
    return numbered.set_axis([column.name for column in columns], axis=1)


def _as_series(values: tuple[Any, ...], type_code: int) -> pd.Series:
    if type_code in _FLOAT_TYPES:
        return pd.Series(values, dtype="float64")
    if type_code in _INTEGER_TYPES:
        return pd.Series(values, dtype="Int64" if None in values else "int64")
    if type_code == _BOOLEAN_TYPE:
        return pd.Series(values, dtype="boolean" if None in values else "bool")
    return pd.Series(values, dtype="str" if type_code in _TEXT_TYPES else None)


def from_records(rows: Sequence[Any]) -> pd.DataFrame:
    """Return dictionaries, or dataclasses of one kind, as a table. An empty column is float unless it is known."""
    table = pd.DataFrame(rows)
    empty_columns = table.columns[table.isna().all()]
    types: dict[str, Any] = dict.fromkeys(empty_columns, float)
    types |= {name: dtype for name, dtype in _TYPES_OF_OPTIONAL_COLUMNS.items() if name in table}
    return table.astype(types)
