"""What the way in and the way out share about talking to PostgreSQL."""

import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib.resources import files
from typing import Any

import psycopg

from ionrepo.schema.runtime.errors import ConflictError

Connection = psycopg.Connection[tuple[Any, ...]]

# Advisory locks, always taken in this order, so that writers cannot deadlock. Runs' names come before the last.
TIMES_LOCK = 0x696F6E7265706E  # shared by uploads, which align to the stored times; a refresh moves those
WRITE_LOCK = 0x696F6E7265706F  # "ionrepo" in ASCII; shared by those who write only their own runs
KEY_LOCK = 0x696F6E72657070  # for adding to the dictionaries
_RUN_LOCKS, _TASK_LOCKS = 0x696F6E, 0x696F6F
ASSISTED = "ionrepo match"  # the software of runs that the repository's own maps found. The views have it too
# Compiling a plan takes longer than a targeted query does. And two joined views have more than eight tables, beyond
# which the planner would compute each view whole.
PLANNER_SETTINGS = ("jit = off", "from_collapse_limit = 16", "join_collapse_limit = 16")


def connect(conninfo: str) -> Connection:
    patience = {} if "connect_timeout" in conninfo else {"connect_timeout": 15}
    db = psycopg.connect(
        conninfo,
        autocommit=True,
        client_encoding="utf8",
        application_name="ionrepo",
        prepare_threshold=None,  # each call is planned for its own filter
        **patience,  # type: ignore[arg-type]
    )
    db.execute("SET search_path = ionrepo_store;" + "".join(f"SET {setting};" for setting in PLANNER_SETTINGS))
    return db


@contextmanager
def holding(db: Connection, lock: int, *, shared: bool = False) -> Iterator[None]:
    """A lock that lasts for several transactions."""
    kind = "_shared" if shared else ""
    db.execute(f"SELECT pg_advisory_lock{kind}(%s)", [lock])
    try:
        yield
    finally:
        if not db.closed:
            db.execute(f"SELECT pg_advisory_unlock{kind}(%s)", [lock])


@contextmanager
def claim(db: Connection, task: str, refusal: str) -> Iterator[None]:
    """A lock on a task's name, which nobody waits for."""
    key = [_TASK_LOCKS, zlib.crc32(task.encode(errors="replace")) >> 1]
    if column(db, "SELECT pg_try_advisory_lock(%s, %s)", key) != [True]:
        raise ConflictError(refusal)
    try:
        yield
    finally:
        if not db.closed:
            db.execute("SELECT pg_advisory_unlock(%s, %s)", key)


@contextmanager
def writing_runs(db: Connection, names: list[str] | None) -> Iterator[None]:
    """The locks to write the runs of these names, beside those who write others. With None, to write alone."""
    keys = sorted({zlib.crc32(name.encode()) >> 1 for name in names or ()})
    with holding(db, WRITE_LOCK, shared=names is not None):
        try:
            db.execute("SELECT pg_advisory_lock(%s, key) FROM unnest(%s::int[]) AS key", [_RUN_LOCKS, keys])
            yield
        finally:
            if not db.closed:
                db.execute("SELECT pg_advisory_unlock(%s, key) FROM unnest(%s::int[]) AS key", [_RUN_LOCKS, keys])


@contextmanager
def writing(db: Connection, *, rehearsal: bool = False) -> Iterator[None]:
    """One transaction, with the write lock to itself. A rehearsal is rolled back."""
    with db.transaction(force_rollback=rehearsal):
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
    """Return the text of a package's SQL file. The name `ions/run_spectra` stands for `ions/sql/run_spectra.sql`."""
    *folders, stem = name.split("/")
    return files(package).joinpath(*folders, "sql", f"{stem}.sql").read_text(encoding="utf-8")


def column(db: Connection, query: str, parameters: Any = None) -> list[Any]:
    return [row[0] for row in db.execute(query, parameters)]
