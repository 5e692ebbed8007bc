"""What the command line and the web need of a repository beyond its Python interface. It is no promise to users."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Unpack

from ionrepo.api import Repository
from ionrepo.api.declaration import as_frame, question_of
from ionrepo.api.options import (
    Filters,
    profiles_read,
)
from ionrepo.schema.runtime.errors import (
    NotFoundError,
    warn,
)
from ionrepo.schema.runtime.files import scratch_folder

if TYPE_CHECKING:
    from pandas import DataFrame

    from ionrepo.queries.results.records import Record
    from ionrepo.schema.connection.session import Connection


if TYPE_CHECKING:
    from ionrepo.access.accounts import Account
    from ionrepo.loaders.reading.preview import Preview


class Backend(Repository):
    """A repository as ionrepo's own interfaces use it."""

    def act_for(self, account: "Account | None") -> None:
        """From now on, allow only what this account of the web may do. None may do anything."""
        self._account = account

    def limit_time(self, seconds: int) -> None:
        """From now on, cancel any statement that takes longer than this."""
        self._limit_time(seconds)

    def warn_if_new(self) -> None:
        """Warn if the repository was only just made and is empty, as after a mistyped folder."""
        self._warn_if_new()

    @contextmanager
    def connection(self) -> Iterator["Connection"]:
        """Yield the bare connection, for the functions of `ionrepo.access`."""
        with self._session() as db:
            yield db

    def state(self) -> str:
        """Return a text that changes whenever anyone commits a write. Equal texts stand for equal rows."""
        from ionrepo.schema.connection.session import column

        with self._session() as db:
            return column(db, "SELECT pg_postmaster_start_time() || ' ' || pg_current_snapshot()")[0]

    def filter_choices(self) -> dict[str, list[str | None]]:
        """Return the values that each filter can take, and None if some run has none. Runs are too many to list."""
        from ionrepo.queries.results.records import records

        choices: dict[str, list[str | None]] = {name: [] for name in Filters.__annotations__}
        with self._asking({}, may_be_empty=True, include_assisted=True) as (db, run_ids):
            for row in records(db, "selection/filter_choices", runs=run_ids):
                choices[row["filter"]].append(row["value"])
        return choices

    def groupings(self, **filters: Unpack[Filters]) -> dict[str, list[str]]:
        """Return the columns by which the selected runs can be grouped, each with its values."""
        from ionrepo.queries.selection.groupings import groupings

        with self._asking(filters, may_be_empty=True, include_assisted=True) as (db, run_ids):
            return groupings(db, run_ids)

    def terms(self, kind: Literal["organism", "tissue"], start: str) -> list[str]:
        """Return the names of organisms or tissues that begin with `start`."""
        from ionrepo.queries.results.records import records
        from ionrepo.schema.terms.vocabulary import fold

        with self._session() as db:
            return [row["name"] for row in records(db, "selection/terms", kind=kind, folded=fold(start))]

    def timed_runs(self) -> list[str]:
        """Return the runs that `rt_run` can name."""
        from ionrepo.queries.retention.times import timed_run_names

        with self._session() as db:
            return timed_run_names(db)

    def protein_overview(
        self,
        name: str,
        *,
        peptides: int,
        fragments: int,
        companions: int,
        method: Literal["hi3", "profile"] = "hi3",
        by: str = "tissue",
        pool_studies: bool = False,
        include_unconfident: bool = False,
        **filters: Unpack[Filters],
    ) -> dict[str, list[Any]]:
        """Return a protein's `entries`, `ion_map`, `abundance`, `peptides` and `coverage`, from one snapshot.

        A part that the protein lacks is empty, with a warning.
        """
        from ionrepo.queries.amounts.abundance import abundance
        from ionrepo.queries.amounts.coverage import coverage
        from ionrepo.queries.amounts.peptides import peptides as peptides_of
        from ionrepo.queries.ions.ionmap import protein_maps
        from ionrepo.queries.ions.map_rules import MapOptions
        from ionrepo.queries.results.records import records
        from ionrepo.queries.selection.groupings import AmountOptions
        from ionrepo.queries.selection.lookup import remembering_proteins

        map_options = MapOptions(peptides=peptides, fragments=fragments, companions=companions)
        amount_options = AmountOptions(method=method, by=by, pool_studies=pool_studies)
        asking = self._asking(
            filters, include_unconfident=include_unconfident, profiles=profiles_read(method, "of some proteins")
        )
        with asking as (db, run_ids), remembering_proteins():
            with_assisted = self._selection(filters).run_ids(db)  # these have amounts, but count for no map
            peptide_rows = peptides_of(db, [name], run_ids, relatives=True)
            accessions = sorted({accession for row in peptide_rows for accession in row["protein"].split(";")})
            return {
                "entries": records(db, "inventory/entries_by_accession", accessions=accessions),
                "ion_map": _unless_lacking(lambda: protein_maps(db, [name], run_ids, map_options)),
                "abundance": _unless_lacking(
                    lambda: abundance(db, [name], with_assisted, amount_options, normalize=False, per_run=False)
                ),
                "peptides": peptide_rows,
                "coverage": coverage(db, peptide_rows),
            }

    def comparison_with_record(self, arguments: Mapping[str, Any]) -> tuple["DataFrame", dict[str, Any]]:
        """Return what `compare` does with these arguments, and its record."""
        from ionrepo.api.recording import answer_with_record

        table, record = answer_with_record(question_of(Repository.compare), (self,), dict(arguments))
        return as_frame(table), record

    def saved_arguments(self, name: str) -> dict[str, Any]:
        """Return the arguments of `compare` that a comparison was saved with."""
        from ionrepo.queries.comparisons.saved import saved_record

        with self._session() as db:
            saved = saved_record(db, name)
        return saved["options"] | saved["filters"]

    def changeable_runs(self, **filters: Unpack[Filters]) -> "DataFrame":
        """Return the metadata of those selected runs that the account may change."""
        from ionrepo.queries.inventory import stored_runs

        with self._asking({}, may_be_empty=True, include_assisted=True) as (db, _):
            return stored_runs.metadata(db, self._selection(filters).changeable_run_ids(db))

    def flag_counts(self) -> list["Record"]:
        """Return for each run with flags how many of each kind are in force, and how many were undone."""
        from ionrepo.queries.results.records import records

        with self._session() as db:
            return records(db, "curation/flag_counts", runs=self._selection().run_ids(db))

    def require_may_curate(self, **filters: Unpack[Filters]) -> None:
        """Raise the error with which `curate` would refuse these runs."""
        with self._session() as db:
            self._runs_to_curate(db, filters)

    def preview_upload(self, excerpts: list[Path], samples: Path | None, options: Mapping[str, Any]) -> "Preview":
        """Return what `upload` would refuse, as far as its options and the files' headers show."""
        from ionrepo.loaders.reading.preview import preview

        with self._session() as db, scratch_folder() as scratch:
            return preview(db, excerpts, samples, options, scratch)


def _unless_lacking(ask: Callable[[], list[Any]]) -> list[Any]:
    try:
        return ask()
    except NotFoundError as error:
        warn(error.message)
        return []
