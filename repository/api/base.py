"""A repository's connection, and the types that its methods share."""

import os
import weakref
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypedDict

from ionrepo.database.backup import is_empty
from ionrepo.database.location import Location
from ionrepo.queries.selection.selection import Selection
from ionrepo.schema.connection.session import Connection, reading, writing
from ionrepo.schema.runtime.errors import DatabaseError, ForbiddenError, InputError, NotFoundError, warn

if TYPE_CHECKING:
    from ionrepo.access.accounts import Account

PathLike = str | os.PathLike[str]
Names = str | Iterable[str]
Progress = Callable[[str, int, int], None]


class Filters(TypedDict, total=False):
    """Each takes one value or several."""

    organism: str | int | Iterable[str | int] | None
    tissue: Names | None
    experiment: Names | None
    run: Names | None
    instrument: Names | None
    laboratory: Names | None
    condition: Names | None
    software: Names | None


def no_progress(what: str, done: int, total: int) -> None:
    """Ignore it."""


def as_paths(given: Iterable[PathLike | Iterable[PathLike]]) -> list[Path]:
    paths = [Path(path) for item in given for path in ([item] if isinstance(item, str | os.PathLike) else item)]
    if not paths:
        raise InputError("Name at least one file or folder.")
    return paths


def as_names(given: Iterable[Names]) -> list[str]:
    return [str(name) for item in given for name in ([item] if isinstance(item, str | int) else item)]


class Connected:
    _account: "Account | None" = None  # whom the web acts for
    _time_limit_s = 0  # of a statement; 0 for none

    def __init__(self, db: PathLike | None = None, *, upgrade: bool = False) -> None:
        self._location = Location(db)
        # Also at exit, so that a forgotten close() leaves no server running.
        self._release = weakref.finalize(self, _release, self._location, os.getpid())
        try:
            self._db = self._location.open(upgrade=upgrade)
        except BaseException:
            self._release()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Disconnect. An embedded server stops when its last user has closed."""
        self._db.close()
        self._release()

    @property
    def url(self) -> str:
        """For psql, R or any other client, password included. An embedded server's works while it runs."""
        return self._location.url

    def keep_running(self) -> None:
        """Leave the embedded server running after `close`, until `ionrepo db stop`."""
        if self._location.server:
            self._location.server.keep_running()

    @contextmanager
    def _session(self) -> Iterator[Connection]:
        if not self._release.alive:
            raise DatabaseError("This repository was closed. Connect again.")
        with self._location.translating_errors():
            if self._db.closed:  # the server was restarted under a long-lived session
                self._db = self._location.open()
                self._limit_time(self._time_limit_s)
            try:
                yield self._db
            except NotFoundError:
                self._warn_if_new()
                raise

    def _warn_if_new(self) -> None:
        """Say once that an empty answer comes from a repository that was only just made, as by a mistyped --db."""
        if self._location.is_new:
            self._location.is_new = False
            with self._session() as db:
                if is_empty(db):
                    warn(f"There was no repository at {self._location}, so an empty one was made. Is --db right?")

    def _limit_time(self, seconds: int) -> None:
        self._time_limit_s = seconds
        self._db.execute("SELECT set_config('statement_timeout', %s, false)", [f"{seconds}s"])

    def _require_role(self, role: str, action: str) -> None:
        """Refuse the web's account if it lacks a role. Whoever connects without one may do anything."""
        if self._account and not self._account.may(role):
            raise ForbiddenError(f"Only an {role} can {action}, and {self._account.name} is none.")

    def _require_owner(self, db: Connection, run_ids: list[int]) -> None:
        """Refuse the web's account unless it may change all these runs: an uploader their own, and an admin any."""
        from ionrepo.loaders.runs.settings import Uploader

        self._require_role("uploader", "change runs")
        if self._account:
            uploader = Uploader(self._account.name, self._account.may("admin"))
            for run in db.execute("SELECT name, uploaded_by FROM run WHERE id = ANY(%s) ORDER BY name", [run_ids]):
                uploader.require_owner(*run)

    @contextmanager
    def _changing(self) -> Iterator[Connection]:
        """One writing transaction. The time limit holds for the wait, not for the work: a large study takes long."""
        with self._session() as db, writing(db):
            db.execute("SET LOCAL statement_timeout = 0")
            yield db

    @contextmanager
    def _asking(
        self,
        filters: Mapping[str, Any],
        *,
        may_be_empty: bool = False,
        include_flagged: bool = False,
        include_unconfident: bool = False,
        include_assisted: bool = False,
    ) -> Iterator[tuple[Connection, list[int]]]:
        """One snapshot, and the selected runs: by default, only those that may teach the repository."""
        selection = Selection(filters, include_flagged, include_unconfident, include_assisted, asker=self._account)
        self._warn_if_new()
        with self._session() as db, reading(db):
            selection.apply_to(db)
            yield db, selection.run_ids(db) if may_be_empty else selection.required_run_ids(db)


def _release(location: Location, owner_pid: int) -> None:
    if os.getpid() == owner_pid:  # a forked child must not stop its parent's server
        location.close()
