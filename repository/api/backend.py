"""What the web pages need beyond the commands. Private; the JSON API is its public form."""

from collections.abc import Callable
from typing import Any, Literal, TypeVar

from ionrepo.api.base import Connected, Filters
from ionrepo.queries.results.records import Record, records
from ionrepo.queries.selection.groupings import AmountOptions, Method
from ionrepo.queries.selection.selection import Selection
from ionrepo.schema.connection.session import column
from ionrepo.schema.runtime.errors import NotFoundError, warn

_Row = TypeVar("_Row")


class Catalogue(Connected):
    def _state(self) -> str:
        """A text that changes whenever anyone commits a write. Equal snapshots see the same rows."""
        with self._session() as db:
            return column(db, "SELECT pg_postmaster_start_time() || ' ' || pg_current_snapshot()")[0]

    def _filter_choices(self) -> list[Record]:
        """The values that each filter can take."""
        with self._asking({}, may_be_empty=True, include_assisted=True) as (db, _):
            return records(db, "selection/filter_choices")

    def _holdings(self, filters: Filters) -> list[Record]:
        """Runs and identifications per organism and tissue."""
        with self._asking(filters, may_be_empty=True, include_assisted=True) as (db, run_ids):
            return records(db, "inventory/holdings", runs=run_ids)

    def _protein_groups(
        self, filters: Filters, include_unconfident: bool = False, method: Method = "hi3"
    ) -> list[Record]:
        """The selected runs' protein groups, the most often seen first."""
        with self._asking(
            filters, may_be_empty=True, include_unconfident=include_unconfident, include_assisted=True
        ) as (db, run_ids):
            options = AmountOptions(method).checked(db, run_ids)
            return records(db, "amounts/protein_groups", runs=run_ids, **options.parameters())

    def _terms(self, kind: Literal["organism", "tissue"], start: str) -> list[str]:
        """Names of organisms or tissues that begin with `start`."""
        from ionrepo.schema.terms.vocabulary import fold

        with self._session() as db:
            return [row["name"] for row in records(db, "selection/terms", kind=kind, folded=fold(start))]

    def _find(self, text: str) -> list[Record]:
        """The proteins, peptides, complexes, pathways and runs that go by a text."""
        from ionrepo.queries.selection.lookup import find_anything

        with self._asking({}, may_be_empty=True, include_assisted=True) as (db, _):
            return find_anything(db, text)

    def _protein(
        self,
        name: str,
        filters: Filters,
        peptides: int,
        fragments: int,
        companions: int,
        include_unconfident: bool = False,
        method: Method = "hi3",
        by: str = "tissue",
    ) -> dict[str, list[Any]]:
        """A protein's entries, ion map, abundance and peptides, from one snapshot.

        A part that it lacks is empty, with a warning.
        """
        from ionrepo.queries.amounts.abundance import abundance
        from ionrepo.queries.amounts.peptides import peptides as peptides_of
        from ionrepo.queries.ions.ionmap import protein_maps
        from ionrepo.queries.ions.map_rules import MapOptions
        from ionrepo.queries.selection.lookup import remembering_proteins

        def unless_lacking(ask: Callable[[], list[_Row]]) -> list[_Row]:
            try:
                return ask()
            except NotFoundError as error:
                warn(str(error))
                return []

        options = MapOptions(peptides, fragments, companions)
        asking = self._asking(filters, include_unconfident=include_unconfident, include_assisted=True)
        with asking as (db, run_ids), remembering_proteins():
            independent = Selection(filters).run_ids(db)
            found = peptides_of(db, [name], independent, relatives=True)
            accessions = sorted({own for row in found for own in row["protein"].split(";")})
            return {
                "entries": records(db, "inventory/entries_by_accession", accessions=accessions),
                "ion_map": unless_lacking(lambda: protein_maps(db, [name], independent, options)),
                "abundance": unless_lacking(
                    lambda: abundance(db, [name], run_ids, AmountOptions(method, by), normalize=False, per_run=False)
                ),
                "peptides": found,
            }

    def _coverage(self, peptides: list[Record]) -> list[Record]:
        """The sequences of the proteins that these rows of `peptides` were asked for, and the stretches they cover."""
        from ionrepo.queries.amounts.coverage import coverage

        with self._session() as db:
            return coverage(db, peptides)

    def _precursors(self, peptide: str, filters: Filters, include_unconfident: bool = False) -> list[Record]:
        """What is known of a peptide's precursors, also where their runs name no fragments."""
        from ionrepo.queries.selection.lookup import find_precursors, why_unconfident

        with self._asking(filters, include_unconfident=include_unconfident) as (db, run_ids):
            ids = find_precursors(db, peptide)
            if rows := records(db, "ions/precursors", precursors=ids, runs=run_ids):
                return rows
            unseen = f"{peptide} was not seen in the selected runs."
            raise NotFoundError(why_unconfident(db, peptide, ids, run_ids) or unseen)
