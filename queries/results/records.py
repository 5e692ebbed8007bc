"""Query results as plain records, for answers that must not wait for pandas to load."""

from typing import Any

from psycopg.rows import class_row, dict_row

from ionrepo.schema.connection.session import Connection, sql_file
from ionrepo.science.ions.ion_maps import PooledIon

Record = dict[str, Any]


def records(db: Connection, name: str, /, **parameters: Any) -> list[Record]:
    """Return the rows of an SQL file's query as dictionaries. `ions/precursors` names `ions/sql/precursors.sql`."""
    with db.cursor(row_factory=dict_row, binary=True) as cursor:
        return cursor.execute(sql_file("ionrepo.queries", name), parameters).fetchall()


def pooled_ions(db: Connection, name: str, **parameters: Any) -> list[PooledIon]:
    """Return the rows of an SQL file's query, whose columns must be fields of `PooledIon`."""
    with db.cursor(row_factory=class_row(PooledIon), binary=True) as cursor:
        return cursor.execute(sql_file("ionrepo.queries", name), parameters).fetchall()
