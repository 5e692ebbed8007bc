"""Open repositories, lent to one request at a time."""

from collections.abc import Iterator
from contextlib import contextmanager
from queue import Empty, LifoQueue
from threading import Semaphore

from ionrepo.access.accounts import Account
from ionrepo.api.backend import Backend
from ionrepo.schema.connection.session import Connection
from ionrepo.schema.runtime.errors import DatabaseError
from ionrepo.web import Settings

_SIZE = 6


class Pool:
    def __init__(self, settings: Settings, size: int = _SIZE) -> None:
        self._settings = settings
        self._idle, self._free = LifoQueue[Backend](), Semaphore(size)

    @contextmanager
    def repository(self, account: Account | None = None) -> Iterator[Backend]:
        if not self._free.acquire(timeout=self._settings.query_seconds):
            raise DatabaseError("The server is busy. Try again in a moment.")
        try:
            try:
                repo = self._idle.get_nowait()
            except Empty:
                repo = Backend(self._settings.db)
                repo.limit_time(self._settings.query_seconds)
            repo.act_for(account)
            try:
                yield repo
            finally:
                self._idle.put(repo)
        finally:
            self._free.release()

    @contextmanager
    def connection(self) -> Iterator[Connection]:
        """Lend a bare connection, for the functions of `ionrepo.access`."""
        with self.repository() as repo, repo.connection() as db:
            yield db

    def close(self) -> None:
        while not self._idle.empty():
            self._idle.get().close()
