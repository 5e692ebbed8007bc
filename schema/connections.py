"""Further connections to a command's database, for its workers."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

import psycopg
from psycopg.conninfo import make_conninfo

from ionrepo.schema.errors import warn
from ionrepo.schema.session import Connection, column, connect
from ionrepo.schema.workers import Cluster, Workers

T = TypeVar("T")
_SESSION = "SELECT concat_ws(' ', datname, extract(epoch FROM backend_start)) FROM pg_stat_activity WHERE pid = %s"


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
