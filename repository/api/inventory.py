"""The methods that ask about runs, and free SQL. All but `sql` take the filters of `Filters`."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Unpack

from ionrepo.api.base import Filters, PathLike, Progress, no_progress
from ionrepo.api.quality import QualityControl
from ionrepo.queries.selection.selection import Selection
from ionrepo.schema.runtime.errors import InputError

if TYPE_CHECKING:
    from pandas import DataFrame


class Runs(QualityControl):
    def runs(self, **filters: Unpack[Filters]) -> "DataFrame":
        """The stored runs, with the columns of the `runs` view."""
        from ionrepo.queries.inventory import stored_runs

        with self._asking(filters, may_be_empty=True, include_assisted=True) as (db, run_ids):
            return stored_runs.runs(db, run_ids)

    def _runs_named(self, run: list[str], experiment: list[str]) -> "DataFrame":
        """The runs that `remove` would take out."""
        from ionrepo.queries.inventory import stored_runs
        from ionrepo.queries.selection import filters

        with self._session() as db:
            given = {"run": run, "experiment": experiment}
            exact = {kind: filters.stored_names(db, kind, own, exact=True) for kind, own in given.items() if own}
            return stored_runs.runs(db, Selection(exact, include_assisted=True).required_run_ids(db))

    def stats(
        self,
        *,
        variation: bool = False,
        map_ions_only: bool = False,
        output: PathLike | None = None,
        jobs: int | None = None,
        scheduler: str | None = None,
        progress: Progress = no_progress,
        **filters: Unpack[Filters],
    ) -> "DataFrame":
        """Counts, the shares of targets and decoys seen in at least 2, 3, 5 and 10 runs, and the proteins' false share.

        With `variation`, the CVs of f1, f2 and p1 instead, and `output` is a picture of how they settle.
        `map_ions_only` leaves out losses, y-max, b-max and variable modifications.
        """
        from ionrepo.queries.confidence.replication import stats
        from ionrepo.queries.ions.variation import ratio_variation
        from ionrepo.schema.connection.connections import scanning

        if output is not None and not variation:
            raise InputError("The counts have no picture. Add --variation, or ask for a table.")
        asking = self._asking(filters, may_be_empty=output is None)
        with asking as (db, run_ids), scanning(db, jobs, scheduler, progress) as scan:
            if not variation:
                return stats(scan, run_ids, map_ions_only)
            found = ratio_variation(scan, run_ids, map_ions_only)
        if output is not None:
            from ionrepo.reports import answers

            answers.ratio_variation(found.ratios, found.growth).save(output)
        return found.ratios

    def sql(self, query: str, parameters: Sequence[Any] | Mapping[str, Any] | None = None) -> "DataFrame":
        """One read-only statement over the public views. `parameters` fill its %s or %(name)s."""
        from ionrepo.queries.inventory.free_sql import run_sql

        self._warn_if_new()
        with self._session() as db:
            return run_sql(db, query, parameters)
