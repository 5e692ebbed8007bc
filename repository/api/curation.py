"""The methods that flag outliers, and undo flags."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated, Unpack

from ionrepo.api.base import Connected
from ionrepo.api.declaration import Option, declare
from ionrepo.api.options import Filters, Jobs, Progress, Scheduler, no_progress

if TYPE_CHECKING:
    from ionrepo.reports.tables import Table
    from ionrepo.schema.connection.session import Connection


class Curation(Connected):
    @declare(command="curate")
    def curate(
        self,
        *,
        min_runs: Annotated[
            int,
            Option(
                "The runs that must have a precursor, for one of them to stand out.",
                minimum=4,
                web_range=(4, 100_000),
                label="Seen in at least (runs)",
            ),
        ] = 5,
        dry_run: Annotated[bool, Option("Show what would be flagged, and store nothing.")] = False,
        jobs: Jobs = None,
        scheduler: Scheduler = None,
        progress: Progress = no_progress,
        **filters: Unpack[Filters],
    ) -> "Table":
        """Flag interfered fragments, wrong retention times and spectra that fit no pattern.

        Nothing is deleted. All stored runs serve as replicates, and the answer has the flags of the selected ones.
        """
        from ionrepo.loaders.store.flags import replace_flags
        from ionrepo.queries.curation.outliers import find_outliers, stored_flags
        from ionrepo.queries.selection.staleness import marks_on, warn_of_marks
        from ionrepo.schema.connection.parallel import scanning
        from ionrepo.schema.connection.session import writing

        with self._session() as db:
            self._rebuild(db)  # outliers are judged on confident values and aligned times
            with writing(db, rehearsal=dry_run), scanning(db, jobs, scheduler, progress) as scan:
                run_ids = self._runs_to_curate(db, filters)
                warn_of_marks(marks_on(db, self._selection().run_ids(db), uses_profiles=False))
                replace_flags(db, run_ids, find_outliers(scan, min_runs))
                return stored_flags(db, run_ids)

    @declare(command="curate --list", route="/flags")
    def flags(self, **filters: Unpack[Filters]) -> "Table":
        """List the stored flags, with their reasons."""
        from ionrepo.queries.curation.outliers import stored_flags

        with self._asking(filters, may_be_empty=True, include_assisted=True) as (db, run_ids):
            return stored_flags(db, run_ids)

    @declare(command="curate --undo")
    def set_flags(self, flags: int | Iterable[int] | None, *, active: bool, **filters: Unpack[Filters]) -> "Table":
        """Undo flags, or with `active` put them back in force, and return them.

        `flags` are their numbers. None stands for all flags of the selected runs.
        """
        from ionrepo.loaders.store.flags import set_active
        from ionrepo.queries.curation.outliers import stored_flags
        from ionrepo.queries.selection.filters import as_list
        from ionrepo.schema.connection.session import column

        flag_ids = None if flags is None else [int(number) for number in as_list(flags)]
        with self._changing() as db:
            if flag_ids:
                flagged_runs = column(db, "SELECT DISTINCT run_id FROM flag WHERE id = ANY(%s::numeric[])", [flag_ids])
                self._require_owner(db, flagged_runs)
            run_ids = self._runs_to_curate(db, filters)
            set_active(db, run_ids, flag_ids, is_active=active)
            return stored_flags(db, run_ids, flag_ids)

    def _runs_to_curate(self, db: "Connection", filters: Filters) -> list[int]:
        """Return the selected runs, if the account may change them. Without filters, an uploader means their own."""
        selection = self._selection(filters)
        run_ids = selection.required_run_ids(db)
        if not selection.is_filtered:
            run_ids = selection.changeable_run_ids(db)
        self._require_owner(db, run_ids)
        return run_ids
