"""Giving a command's workers connections of their own to its database."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import psycopg
from psycopg import sql
from psycopg.conninfo import make_conninfo

from ionrepo.schema.connection.session import Connection, column, connect, is_in_transaction, reading
from ionrepo.schema.runtime.errors import warn
from ionrepo.schema.runtime.messages import advice, option
from ionrepo.schema.runtime.workers import Cluster, Progress, Workers, workers_for

T = TypeVar("T")
# A text that tells a session from any on another server: its database, and the moment at which it began.
_SESSION_FINGERPRINT = (
    "SELECT concat_ws(' ', datname, extract(epoch FROM backend_start)) FROM pg_stat_activity WHERE pid = %s"
)
# The views' rows depend on these.
_VIEW_SETTINGS = ["ionrepo.include_flagged", "ionrepo.include_unconfident", "ionrepo.vouching_runs"]


def map_connected(
    db: Connection, workers: Workers, function: Callable[..., T], calls: Iterable[tuple[Any, ...]]
) -> Iterator[T]:
    """Yield `function(connection, *arguments)` for the arguments of each call, in order.

    On a worker, the connection is a new one. Where the work is done here, it is `db` itself.
    """
    if workers.submit is None:
        return (function(db, *arguments) for arguments in calls)
    address = _Address(make_conninfo(db.info.dsn, password=db.info.password or None))
    if isinstance(workers, Cluster) and not _reaches_database(workers, address, db):
        warn(
            "The cluster's workers cannot reach this database, so its part of the work is done here."
            + advice(f" For them to share it, set {option('db')} to a URL that holds on every machine.")
        )
        return (function(db, *map(workers.fetch, arguments)) for arguments in calls)
    return workers.map(address.call, ((function, *arguments) for arguments in calls))


@dataclass(frozen=True)
class Scan:
    """Reads parts of the repository side by side. All workers see what the open transaction of `db` sees."""

    db: Connection
    workers: Workers
    progress: Progress

    def map(self, what: str, function: Callable[..., T], parts: Sequence[Any], *arguments: Any) -> Iterator[T]:
        """Yield `function(connection, part, *arguments)` for each part, in order. `what` labels the progress."""
        results: Iterator[T]
        if self.workers.submit is None or len(parts) < 2:
            results = (function(self.db, part, *arguments) for part in parts)
        else:
            snapshot = _export_snapshot(self.db)
            calls = ((snapshot, function, part, *arguments) for part in parts)
            results = map_connected(self.db, self.workers, _call_in_snapshot, calls)
        for n_done in range(len(parts)):
            self.progress(what, n_done, len(parts))
            yield next(results)


@contextmanager
def scanning(db: Connection, jobs: int | None, scheduler: str | None, progress: Progress) -> Iterator[Scan]:
    """Yield a Scan with `jobs` local workers, or with those of a Dask scheduler."""
    with workers_for(jobs, scheduler) as workers:
        yield Scan(db, workers, progress)


class _Snapshot(NamedTuple):
    """What another connection needs to see the same rows as a transaction."""

    name: str
    view_settings: list[str | None]  # the values of _VIEW_SETTINGS


def _export_snapshot(db: Connection) -> _Snapshot:
    query = "SELECT pg_export_snapshot(), ARRAY(SELECT current_setting(unnest(%s::text[]), true))"
    name, view_settings = next(db.execute(query, [_VIEW_SETTINGS]))
    return _Snapshot(name, view_settings)


def _call_in_snapshot(db: Connection, snapshot: _Snapshot, function: Callable[..., T], *arguments: Any) -> T:
    if is_in_transaction(db):  # then it is the command's own connection, which is in that snapshot already
        return function(db, *arguments)
    with reading(db):
        db.execute(sql.SQL("SET TRANSACTION SNAPSHOT {}").format(snapshot.name))
        db.execute(
            "SELECT set_config(unnest(%s::text[]), unnest(%s::text[]), true)", [_VIEW_SETTINGS, snapshot.view_settings]
        )
        return function(db, *arguments)


@dataclass(frozen=True)
class _Address:
    """Where the database is. Unlike a connection, this can be sent to a worker."""

    conninfo: str

    def call(self, function: Callable[..., T], *arguments: Any) -> T:
        with connect(self.conninfo) as db:
            return function(db, *arguments)

    def has_session(self, pid: int, fingerprint: list[str]) -> bool:
        try:
            return self.call(column, _SESSION_FINGERPRINT, [pid]) == fingerprint
        except psycopg.Error:
            return False


def _reaches_database(cluster: Cluster, address: _Address, db: Connection) -> bool:
    """Return whether the address leads every worker to the server of `db`.

    On another machine the same address may lead to another server, but that one would not have the session of `db`.
    """
    pid = db.info.backend_pid
    return cluster.all_agree(address.has_session, pid, column(db, _SESSION_FINGERPRINT, [pid]))
