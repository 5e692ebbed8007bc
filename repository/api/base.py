"""A repository's connection, and the sessions and transactions in which its methods work."""

import getpass
import os
import weakref
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, Self

from ionrepo.api.options import PathLike, ProfilesRead
from ionrepo.schema.runtime.errors import DatabaseError, ForbiddenError, NotFoundError, warn
from ionrepo.schema.runtime.messages import advice, option

if TYPE_CHECKING:
    from ionrepo.access.accounts import Account
    from ionrepo.database.location import Location
    from ionrepo.loaders.runs.settings import Uploader
    from ionrepo.queries.selection.selection import Selection
    from ionrepo.schema.connection.session import Connection


class Connected:
    """The part of `Repository` that all of its subjects build on."""

    _account: "Account | None" = None  # whom the web acts for
    _time_limit_s = 0  # of a statement; 0 for none

    def __init__(self, db: PathLike | None = None, *, upgrade: bool = False) -> None:
        from ionrepo.database.location import Location

        self._location = Location(db)
        # This also runs at exit, so that a forgotten close() leaves no server running.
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
        """The address for psql, R or any other client, password included. An embedded server's works while it runs."""
        return self._location.url

    def keep_running(self) -> None:
        """Leave the embedded server running after `close`, until `ionrepo db stop`."""
        if self._location.server:
            self._location.server.keep_running()

    @contextmanager
    def _session(self) -> Iterator["Connection"]:
        """Yield the connection, outside any transaction. The driver's errors become ionrepo's."""
        from ionrepo.queries.selection.selection import set_asker

        if not self._release.alive:
            raise DatabaseError("This repository was closed. Connect again.")
        with self._location.translating_errors():
            if self._db.closed:  # the server was restarted under a long-lived session
                self._db = self._location.open()
                self._limit_time(self._time_limit_s)
            set_asker(self._db, self._account)
            try:
                yield self._db
            except NotFoundError:
                self._warn_if_new()
                raise

    @contextmanager
    def _asking(
        self,
        filters: Mapping[str, Any],
        *,
        may_be_empty: bool = False,
        include_flagged: bool = False,
        include_unconfident: bool = False,
        include_assisted: bool = False,
        profiles: ProfilesRead = "unused",
    ) -> Iterator[tuple["Connection", list[int]]]:
        """Yield the connection within one snapshot, and the ids of the selected runs. `Selection` has the options.

        Outdated derived data are rebuilt first where that is quick, and else there is a warning. `profiles` says which
        profile amounts the question reads.
        """
        from ionrepo.queries.results.provenance import note_runs
        from ionrepo.queries.selection import staleness
        from ionrepo.queries.selection.selection import Selection
        from ionrepo.schema.connection.session import reading

        selection = Selection(
            filters,
            include_flagged=include_flagged,
            include_unconfident=include_unconfident,
            include_assisted=include_assisted,
            asker=self._account,
        )
        self._warn_if_new()
        with self._session() as db:
            self._rebuild_if_quick(db, selection, profiles)
            with reading(db):
                run_ids = selection.run_ids(db) if may_be_empty else selection.required_run_ids(db)
                selection.apply_to(db, run_ids)
                note_runs(db, run_ids)
                staleness.warn_of_marks(staleness.marks_on(db, run_ids, uses_profiles=profiles != "unused"))
                yield db, run_ids

    def _rebuild_if_quick(self, db: "Connection", selection: "Selection", profiles: ProfilesRead) -> None:
        from ionrepo.queries.selection import staleness
        from ionrepo.schema.connection.session import is_in_transaction
        from ionrepo.schema.outdated import stored_marks

        if is_in_transaction(db) or not stored_marks(db):
            return
        run_ids = selection.run_ids(db)
        marks = staleness.marks_on(db, run_ids, uses_profiles=profiles != "unused")
        may_take_long = profiles == "of whole studies" and not self._time_limit_s
        if staleness.is_quick(db, marks, reads_whole_studies=may_take_long):
            from ionrepo.loaders.rebuild import rebuild_unless_busy

            rebuild_unless_busy(db, staleness.study_ids_of(db, run_ids), learns_responses=profiles != "unused")

    def _selection(self, filters: Mapping[str, Any] | None = None, *, exact_names: bool = False) -> "Selection":
        """Return the selection of runs to change or to list, assisted ones too. Without filters, it has all."""
        from ionrepo.queries.selection.selection import Selection

        return Selection(filters or {}, include_assisted=True, exact_names=exact_names, asker=self._account)

    @contextmanager
    def _changing(self) -> Iterator["Connection"]:
        """Yield the connection within one writing transaction, and afterwards rebuild what that has outdated.

        The time limit holds for the wait, but not for the work, as changing a large study takes long.
        """
        from ionrepo.schema.connection.session import writing

        with self._session() as db:
            with writing(db):
                db.execute("SET LOCAL statement_timeout = 0")
                yield db
            self._rebuild(db)

    def _rebuild(self, db: "Connection") -> None:
        """Rebuild all derived data that are marked as outdated, however long that takes."""
        from ionrepo.schema.outdated import stored_marks

        if stored_marks(db):
            from ionrepo.loaders.rebuild import Rebuilding

            with self._without_time_limit(db):
                Rebuilding(db).run()

    @contextmanager
    def _without_time_limit(self, db: "Connection") -> Iterator[None]:
        (limit,) = next(db.execute("SHOW statement_timeout"))
        db.execute("SET statement_timeout = 0")
        try:
            yield
        finally:
            if not db.closed:
                db.execute("SELECT set_config('statement_timeout', %s, false)", [limit])

    def _warn_if_new(self) -> None:
        """Say once that an empty answer comes from a repository that was only just made, as by a mistyped folder."""
        from ionrepo.database.backup import is_empty

        if self._location.is_new:
            self._location.is_new = False
            with self._session() as db:
                if is_empty(db):
                    doubt = advice(f" Is {option('db')} right?")
                    warn(f"There was no repository at {self._location}, so an empty one was made.{doubt}")

    def _limit_time(self, seconds: int) -> None:
        self._time_limit_s = seconds
        self._db.execute("SELECT set_config('statement_timeout', %s, false)", [f"{seconds}s"])

    def _require_role(self, role: str, action: str) -> None:
        """Refuse the web's account if it lacks a role. Whoever connects without one may do anything."""
        if self._account and not self._account.may(role):
            raise ForbiddenError(f"Only an {role} can {action}, and {self._account.name} is none.")

    def _require_owner(self, db: "Connection", run_ids: list[int]) -> None:
        """Refuse the web's account unless it may change all these runs: an uploader their own, and an admin any."""
        self._require_role("uploader", "change runs")
        if self._account:
            uploader = self._uploader()
            owners = db.execute("SELECT name, uploaded_by FROM run WHERE id = ANY(%s) ORDER BY name", [run_ids])
            for run, owner in owners:
                uploader.require_owner(run, owner)

    def _uploader(self) -> "Uploader":
        """Return whoever makes a change: the web's account, or else this computer's user."""
        from ionrepo.loaders.runs.settings import Uploader

        if self._account:
            return Uploader(self._account.name, owns_all=self._account.may("admin"))
        try:
            # No account can have such a name, so on the web only admins own these runs.
            return Uploader(f"{getpass.getuser()} (local)")
        except (KeyError, OSError):
            return Uploader("(local)")


def _release(location: "Location", owner_pid: int) -> None:
    if os.getpid() == owner_pid:  # a forked child must not stop its parent's server
        location.close()
