"""The questions about what the repository holds, and users' own SQL."""

import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any, Unpack

from ionrepo.api.base import Connected
from ionrepo.api.declaration import Option, declare
from ionrepo.api.options import Filters, Jobs, PictureFile, Progress, Scheduler, no_progress
from ionrepo.schema.runtime.errors import InputError
from ionrepo.schema.runtime.messages import option

if TYPE_CHECKING:
    from ionrepo.reports.tables import Table


_LONGEST_SEARCH = 300
# SQL that names a column of profile amounts, or takes all columns of the view `proteins`.
_MAY_READ_PROFILES = re.compile(r"profile_|(?<!\()\*.*\bproteins\b|\btable\b.*\bproteins\b", re.IGNORECASE | re.DOTALL)


class Inventory(Connected):
    @declare(command="runs", route="/runs")
    def runs(self, **filters: Unpack[Filters]) -> "Table":
        """List the stored runs.

        The answer has the columns of the view `runs`.
        """
        from ionrepo.queries.inventory import stored_runs

        with self._asking(filters, may_be_empty=True, include_assisted=True) as (db, run_ids):
            return stored_runs.runs(db, run_ids)

    @declare(command="holdings", route="/holdings")
    def holdings(self, **filters: Unpack[Filters]) -> "Table":
        """Count the runs and identifications of each organism and tissue."""
        from ionrepo.queries.results.frames import frame_from_sql_file

        with self._asking(filters, may_be_empty=True, include_assisted=True) as (db, run_ids):
            return frame_from_sql_file(db, "inventory/holdings", runs=run_ids)

    @declare(command="find", route="/find")
    def find(
        self, text: Annotated[str, Option("A name, or the start or a part of one.", flag="q", metavar="TEXT")]
    ) -> "Table":
        """Find proteins, peptides, complexes, pathways and runs by name.

        Exact names come first.
        """
        from ionrepo.queries.selection.search_box import find_anything

        if not 0 < len(text.strip()) <= _LONGEST_SEARCH:
            raise InputError(f"Search for a text of 1 to {_LONGEST_SEARCH} characters.")
        with self._asking({}, may_be_empty=True, include_assisted=True) as (db, _):
            return find_anything(db, text.strip())

    @declare(command="stats", route="/stats")
    def stats(
        self,
        *,
        variation: Annotated[bool, Option("Give the CVs of f1, f2 and p1 instead; they have a picture.")] = False,
        map_ions_only: Annotated[bool, Option("Leave out losses, y-max, b-max and variable modifications.")] = False,
        output: PictureFile = None,
        jobs: Jobs = None,
        scheduler: Scheduler = None,
        progress: Progress = no_progress,
        **filters: Unpack[Filters],
    ) -> "Table":
        """Count what is stored, how often targets and decoys replicate, and how many proteins are false."""
        from ionrepo.queries.confidence.replication import stats
        from ionrepo.queries.ions.variation import ratio_variation
        from ionrepo.schema.connection.parallel import scanning

        if output is not None and not variation:
            raise InputError(f"The counts have no picture. Set {option('variation')}, or ask for a table.")
        asking = self._asking(filters, may_be_empty=output is None)
        with asking as (db, run_ids), scanning(db, jobs, scheduler, progress) as scan:
            if not variation:
                return stats(scan, run_ids, map_ions_only=map_ions_only)
            spread = ratio_variation(scan, run_ids, map_ions_only=map_ions_only)
        if output is not None:
            from ionrepo.reports import answers

            answers.ratio_variation(spread.ratios, spread.growth).save(output)
        return spread.ratios

    @declare(command="sql")
    def sql(
        self,
        query: Annotated[str, Option("One SELECT. In a command, - reads it from standard input.")],
        parameters: Sequence[Any] | Mapping[str, Any] | None = None,
    ) -> "Table":
        """Run a read-only query on the views (runs, precursors, fragments, peptides, proteins and others).

        In Python, `parameters` fill the query's %s or %(name)s.
        """
        from ionrepo.queries.inventory.free_sql import run_sql

        uses_profiles = _MAY_READ_PROFILES.search(query)
        # This only rebuilds, or warns. The query gets a transaction of its own, in which no study is selected.
        with self._asking(
            {}, may_be_empty=True, include_assisted=True, profiles="of some proteins" if uses_profiles else "unused"
        ):
            pass
        with self._session() as db:
            return run_sql(db, query, parameters)
