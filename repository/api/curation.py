"""The methods that flag outliers, and undo flags."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Unpack

from ionrepo.api.base import Connected, Filters, Progress, no_progress
from ionrepo.queries.selection.selection import Selection
from ionrepo.schema.connection.session import Connection, column, writing
from ionrepo.schema.runtime.errors import InputError

if TYPE_CHECKING:
    from pandas import DataFrame

    from ionrepo.queries.results.records import Record

_FEWEST_RUNS = 4


class Curation(Connected):
    def curate(
        self,
        *,
        min_runs: int = 5,
        dry_run: bool = False,
        jobs: int | None = None,
        scheduler: str | None = None,
        progress: Progress = no_progress,
        **filters: Unpack[Filters],
    ) -> "DataFrame":
        """Flag the selected runs' outliers, where `min_runs` stored runs have the precursor. Returns their flags."""
        from ionrepo.loaders.store.flags import replace_flags
        from ionrepo.queries.curation.outliers import find_outliers, stored_flags
        from ionrepo.schema.connection.connections import scanning

        if min_runs < _FEWEST_RUNS:
            raise InputError(f"An outlier needs at least {_FEWEST_RUNS} runs to stand out from.")
        with self._session() as db, writing(db, rehearsal=dry_run), scanning(db, jobs, scheduler, progress) as scan:
            run_ids = self._runs_to_curate(db, filters)
            replace_flags(db, run_ids, find_outliers(scan, min_runs))
            return stored_flags(db, run_ids)

    def flags(self, **filters: Unpack[Filters]) -> "DataFrame":
        """The stored flags, with their reasons."""
        from ionrepo.queries.curation.outliers import stored_flags

        with self._asking(filters, may_be_empty=True, include_assisted=True) as (db, run_ids):
            return stored_flags(db, run_ids)

    def set_flags(self, flags: int | Iterable[int] | None, *, active: bool, **filters: Unpack[Filters]) -> "DataFrame":
        """Undo flags, or put them back in force: these ids, or with None all of the selected runs'."""
        from ionrepo.loaders.store.flags import set_active
        from ionrepo.queries.curation.outliers import stored_flags
        from ionrepo.queries.selection.filters import as_list

        flag_ids = None if flags is None else [int(own) for own in as_list(flags)]
        with self._changing() as db:
            if flag_ids:
                flagged = column(db, "SELECT DISTINCT run_id FROM flag WHERE id = ANY(%s::numeric[])", [flag_ids])
                self._require_owner(db, flagged)
            run_ids = self._runs_to_curate(db, filters)
            set_active(db, run_ids, flag_ids, active)
            return stored_flags(db, run_ids, flag_ids)

    def _own_runs(self, filters: Filters) -> "DataFrame":
        """The metadata of those of the selected runs that the web's account may change."""
        from ionrepo.queries.inventory import stored_runs

        with self._asking(filters, may_be_empty=True, include_assisted=True) as (db, run_ids):
            runs = stored_runs.metadata(db, run_ids)
        if self._account and not self._account.may("admin"):
            return runs[runs["uploaded_by"] == self._account.name]
        return runs

    def _flag_counts(self) -> "list[Record]":
        """For each run with flags, how many of each kind are in force, and how many were undone."""
        from ionrepo.queries.results.records import records

        with self._session() as db:
            return records(db, "curation/flag_counts")

    def _runs_to_curate(self, db: Connection, filters: Filters) -> list[int]:
        """The selected runs, if the web's account may change them. Without filters, an uploader means their own."""

        run_ids = Selection(filters, include_assisted=True).required_run_ids(db)
        if self._account and self._account.role == "uploader" and all(own is None for own in filters.values()):
            run_ids = column(db, "SELECT id FROM run WHERE uploaded_by = %s ORDER BY id", [self._account.name])
        self._require_owner(db, run_ids)
        return run_ids
