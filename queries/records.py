"""Query results as plain dictionaries, for answers that must not wait for pandas to load."""

from typing import Any

from psycopg.rows import dict_row

from ionrepo.schema.session import Connection, statement

Record = dict[str, Any]


def records(db: Connection, *names: str, **parameters: Any) -> list[Record]:
    """The result of `sql/NAME.sql`; several files are joined into one statement."""
    with db.cursor(row_factory=dict_row, binary=True) as cursor:
        return cursor.execute("".join(statement("ionrepo.queries", name) for name in names), parameters).fetchall()
