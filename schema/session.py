"""What the way in and the way out share about talking to PostgreSQL."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib.resources import files
from typing import Any

import psycopg

Connection = psycopg.Connection[tuple[Any, ...]]

WRITE_LOCK = 0x696F6E7265706F  # "ionrepo" in ASCII
# Compiling a plan takes longer than a targeted query does. And two joined views have more than eight tables, beyond
# which the planner would compute each view whole.
PLANNER_SETTINGS = ("jit = off", "from_collapse_limit = 16", "join_collapse_limit = 16")


@contextmanager
def writing(db: Connection) -> Iterator[None]:
    """One transaction, under the lock that every writer takes: writers queue, so they cannot deadlock."""
    with db.transaction():
        db.execute("SELECT pg_advisory_xact_lock(%s)", [WRITE_LOCK])
        yield


@contextmanager
def reading(db: Connection) -> Iterator[None]:
    """One snapshot, so that an answer made of several statements never sees half of another's upload."""
    with db.transaction():
        db.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY")
        yield


@cache
def statement(package: str, name: str) -> str:
    """The text of `sql/NAME.sql` in a package."""
    return (files(package) / "sql" / f"{name}.sql").read_text(encoding="utf-8")


def column(db: Connection, query: str, parameters: Any = None) -> list[Any]:
    return [row[0] for row in db.execute(query, parameters)]
