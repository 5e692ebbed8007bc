"""Open repositories, lent to one request at a time."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from queue import Empty, LifoQueue
from threading import Semaphore

from ionrepo.access.accounts import Account
from ionrepo.api.backend import Backend
from ionrepo.schema.connection.session import Connection
from ionrepo.schema.runtime.errors import DatabaseError
from ionrepo.web import Settings


class Pool:
    """Up to `size` repositories, each opened when it is first needed, and held to the server's time limit."""

    def __init__(self, settings: Settings, *, size: int) -> None:
        self._settings = settings
        self._idle: LifoQueue[Backend] = LifoQueue()
        self._free_places = Semaphore(size)

    @contextmanager
    def repository(self, account: Account | None = None) -> Iterator[Backend]:
        """Lend a repository that allows only what the account may do. Without an account, it allows anything."""
        if not self._free_places.acquire(timeout=self._settings.query_seconds):
            raise DatabaseError("The server is busy. Try again in a moment.")
        with ExitStack() as afterwards:
            afterwards.callback(self._free_places.release)
            repo = self._idle_or_new()
            afterwards.callback(self._idle.put, repo)
            repo.act_for(account)
            yield repo

    @contextmanager
    def connection(self) -> Iterator[Connection]:
        """Lend a bare connection, for the functions of `ionrepo.access`."""
        with self.repository() as repo, repo.connection() as db:
            yield db

    def close(self) -> None:
        """Close the repositories that are not lent out."""
        while not self._idle.empty():
            self._idle.get().close()

    def _idle_or_new(self) -> Backend:
        try:
            return self._idle.get_nowait()
        except Empty:
            repo = Backend(self._settings.db)
            repo.limit_time(self._settings.query_seconds)
            return repo
