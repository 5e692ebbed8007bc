"""Connecting to PostgreSQL, and the locks and transactions that loaders and queries share."""

import zlib
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from importlib.resources import files
from typing import Any

import psycopg

from ionrepo.schema.runtime.errors import ConflictError

Connection = psycopg.Connection[tuple[Any, ...]]

# The advisory locks. Writers always take them in this order, so they cannot deadlock:
# REFRESH_LOCK, TIMES_LOCK, WRITE_LOCK, the locks on runs' names, KEY_LOCK.
REFRESH_LOCK = 0x696F6E7265706D  # held by whoever derives all runs again, so that nobody else starts on the same
TIMES_LOCK = 0x696F6E7265706E  # shared by uploads, which align to the stored times; a refresh takes it to move those
WRITE_LOCK = 0x696F6E7265706F  # "ionrepo" in ASCII; shared by those who write only their own runs
KEY_LOCK = 0x696F6E72657070  # for adding peptides, precursors, proteins and ions
# A lock on a name has a key of two parts: one of these, and a hash of the name.
_RUN_LOCKS = 0x696F6E
_TASK_LOCKS = 0x696F6F
JOB_LOCKS = 0x696F70  # the second part is a job's id

# The software of a run that was identified with the repository's own maps. The views spell this out too.
ASSISTED_SOFTWARE = "ionrepo match"

PLANNER_SETTINGS = (
    # Compiling a plan takes longer than a targeted query does.
    "jit = off",
    # Two joined views have more than the default of eight tables, beyond which each view would be computed whole.
    "from_collapse_limit = 16",
    "join_collapse_limit = 16",
)
_CONNECT_TIMEOUT_S = 15


def connect(conninfo: str) -> Connection:
    """Return a new connection in autocommit mode, whose search path is the private tables."""
    timeout: dict[str, Any] = {} if "connect_timeout" in conninfo else {"connect_timeout": _CONNECT_TIMEOUT_S}
    db = psycopg.connect(
        conninfo,
        autocommit=True,
        client_encoding="utf8",
        application_name="ionrepo",
        prepare_threshold=None,  # each call is planned for its own filter
        **timeout,
    )
    settings = ("search_path = ionrepo_store", *PLANNER_SETTINGS)
    db.execute("".join(f"SET {setting};" for setting in settings))
    return db


@contextmanager
def holding_lock(db: Connection, lock: int, *, shared: bool = False) -> Iterator[None]:
    """Wait for an advisory lock, and hold it for the whole block, which may span several transactions."""
    suffix = "_shared" if shared else ""
    db.execute(f"SELECT pg_advisory_lock{suffix}(%s)", [lock])
    try:
        yield
    finally:
        if not db.closed:
            db.execute(f"SELECT pg_advisory_unlock{suffix}(%s)", [lock])


@contextmanager
def trying_lock(db: Connection, *key: int) -> Iterator[bool]:
    """Yield whether an advisory lock was free, without waiting. If it was, hold it alone for the whole block."""
    placeholders = ", ".join(["%s"] * len(key))
    (is_held,) = column(db, f"SELECT pg_try_advisory_lock({placeholders})", key)
    try:
        yield is_held
    finally:
        if is_held and not db.closed:
            db.execute(f"SELECT pg_advisory_unlock({placeholders})", key)


def trying_task(db: Connection, task: str) -> AbstractContextManager[bool]:
    """Return `trying_lock` for the lock on a task's name."""
    return trying_lock(db, _TASK_LOCKS, _lock_key(task.encode(errors="replace")))


@contextmanager
def exclusive_task(db: Connection, task: str, refusal: str) -> Iterator[None]:
    """Hold the lock on a task's name for the block. If another has it, raise a ConflictError with `refusal` at once."""
    with trying_task(db, task) as is_held:
        if not is_held:
            raise ConflictError(refusal)
        yield


@contextmanager
def writing_runs(db: Connection, names: list[str]) -> Iterator[None]:
    """Hold the locks for writing the runs of these names, while others may write other runs."""
    keys = sorted({_lock_key(name.encode()) for name in names})  # in one order for all, so that none deadlocks
    with holding_lock(db, WRITE_LOCK, shared=True):
        try:
            db.execute("SELECT pg_advisory_lock(%s, key) FROM unnest(%s::int[]) AS key", [_RUN_LOCKS, keys])
            yield
        finally:
            if not db.closed:
                db.execute("SELECT pg_advisory_unlock(%s, key) FROM unnest(%s::int[]) AS key", [_RUN_LOCKS, keys])


def _lock_key(name: bytes) -> int:
    """Return a hash that fits PostgreSQL's signed 32-bit integer."""
    return zlib.crc32(name) >> 1


@contextmanager
def writing(db: Connection, *, rehearsal: bool = False) -> Iterator[None]:
    """Run the block as one transaction, during which nobody else writes. A rehearsal is rolled back."""
    with db.transaction(force_rollback=rehearsal):
        db.execute("SELECT pg_advisory_xact_lock(%s)", [WRITE_LOCK])
        yield


@contextmanager
def reading(db: Connection) -> Iterator[None]:
    """Run the block on one read-only snapshot, so that its statements never see half of another's upload."""
    with db.transaction():
        db.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY")
        yield


def is_in_transaction(db: Connection) -> bool:
    """Return whether a transaction is open on the connection."""
    return db.info.transaction_status != psycopg.pq.TransactionStatus.IDLE


@cache
def sql_file(package: str, name: str) -> str:
    """Return the text of a package's SQL file. The name `ions/run_spectra` stands for `ions/sql/run_spectra.sql`."""
    *folders, stem = name.split("/")
    return files(package).joinpath(*folders, "sql", f"{stem}.sql").read_text(encoding="utf-8")


def column(db: Connection, query: str, parameters: Any = None) -> list[Any]:
    """Return the first column of a query's rows."""
    return [row[0] for row in db.execute(query, parameters)]
