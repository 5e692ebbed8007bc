"""Further connections to a command's database, for its workers."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

import psycopg
from psycopg import sql
from psycopg.conninfo import make_conninfo

from ionrepo.schema.connection.session import Connection, column, connect, reading
from ionrepo.schema.runtime.errors import warn
from ionrepo.schema.runtime.workers import Cluster, Progress, Workers, workers_for

T = TypeVar("T")
_SESSION = "SELECT concat_ws(' ', datname, extract(epoch FROM backend_start)) FROM pg_stat_activity WHERE pid = %s"
_SETTINGS = ["ionrepo.include_flagged", "ionrepo.include_unconfident"]  # on which the views' rows depend
_STATE = "SELECT pg_export_snapshot(), ARRAY(SELECT current_setting(unnest(%s::text[]), true))"


def map_connected(
    db: Connection, workers: Workers, function: Callable[..., T], calls: Iterable[tuple[Any, ...]]
) -> Iterator[T]:
    """As `workers.map`, with a connection put before each call's arguments. Without workers, it is `db` itself."""
    if workers.submit is None:
        return (function(db, *arguments) for arguments in calls)
    address = _Address(make_conninfo(db.info.dsn, password=db.info.password or None))
    if isinstance(workers, Cluster):
        pid = db.info.backend_pid
        if not workers.all_agree(address.has_session, pid, column(db, _SESSION, [pid])):
            warn(
                "The cluster's workers cannot reach this database, so its part of the work is done here. For them to "
                "share it, give --db as a URL that holds on every machine."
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
        """The results of `function(connection, part, *arguments)`, in order."""
        if self.workers.submit is None or len(parts) < 2:
            results: Iterator[T] = (function(self.db, part, *arguments) for part in parts)
        else:
            (state,) = self.db.execute(_STATE, [_SETTINGS])
            calls = ((*state, function, part, *arguments) for part in parts)
            results = map_connected(self.db, self.workers, _in_snapshot, calls)
        for done in range(len(parts)):
            self.progress(what, done, len(parts))
            yield next(results)


@contextmanager
def scanning(db: Connection, jobs: int | None, scheduler: str | None, progress: Progress) -> Iterator[Scan]:
    with workers_for(jobs, scheduler) as workers:
        yield Scan(db, workers, progress)


def _in_snapshot(
    db: Connection, snapshot: str, values: list[str | None], function: Callable[..., T], *arguments: Any
) -> T:
    if db.info.transaction_status != psycopg.pq.TransactionStatus.IDLE:  # the command's own connection
        return function(db, *arguments)
    with reading(db):
        db.execute(sql.SQL("SET TRANSACTION SNAPSHOT {}").format(snapshot))
        db.execute("SELECT set_config(unnest(%s::text[]), unnest(%s::text[]), true)", [_SETTINGS, values])
        return function(db, *arguments)


@dataclass(frozen=True)
class _Address:
    conninfo: str

    def call(self, function: Callable[..., T], *arguments: Any) -> T:
        with connect(self.conninfo) as db:
            return function(db, *arguments)

    def has_session(self, pid: int, described: list[str]) -> bool:
        """On another machine the same address may lead to another server, which would not have this session."""
        try:
            return self.call(column, _SESSION, [pid]) == described
        except psycopg.Error:
            return False
