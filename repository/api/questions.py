"""The methods that ask a repository something. All but `sql` take the filters of `Filters`."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Unpack

from ionrepo.api.base import Connected, Filters, Names, as_names
from ionrepo.schema.errors import InputError

if TYPE_CHECKING:
    from pandas import DataFrame


class Questions(Connected):
    def runs(self, **filters: Unpack[Filters]) -> "DataFrame":
        """The stored runs, with the columns of the `runs` view."""
        from ionrepo.queries import inventory

        with self._asking(filters, may_be_empty=True) as (db, run_ids):
            return inventory.runs(db, run_ids)

    def stats(self, **filters: Unpack[Filters]) -> "DataFrame":
        """Counts, and the shares of targets and of decoys that were seen in at least 2, 3, 5 and 10 runs."""
        from ionrepo.queries import inventory

        with self._asking(filters, may_be_empty=True) as (db, run_ids):
            return inventory.stats(db, run_ids)

    def ionmap(
        self,
        *proteins: Names,
        peptide: Names | None = None,
        peptides: int = 3,
        fragments: int = 3,
        companions: int = 0,
        losses: bool = False,
        unfragmented: bool = False,
        modified: bool = False,
        exclude_unfragmented: bool = False,
        **filters: Unpack[Filters],
    ) -> "DataFrame":
        """The ions that identify proteins, or a `peptide`, most reliably: a row per ion.

        `losses`, `unfragmented` and `modified` admit such ions to the map. `exclude_unfragmented` takes
        y-max and b-max out of the denominators of f1 and f2.
        """
        from ionrepo.queries.ionmap import MapOptions, peptide_maps, protein_maps

        names, sequences = as_names(proteins), as_names([peptide or []])
        if bool(names) == bool(sequences):
            raise InputError("Name either proteins or a --peptide.")
        if sequences and companions:
            raise InputError("Companions belong to a protein's map, not to a peptide's.")
        options = MapOptions(peptides, fragments, companions, losses, unfragmented, modified, exclude_unfragmented)
        with self._asking(filters) as (db, run_ids):
            return (protein_maps if names else peptide_maps)(db, names or sequences, run_ids, options)

    def stoichiometry(
        self, *proteins: Names, reference: str | None = None, per_run: bool = False, **filters: Unpack[Filters]
    ) -> "DataFrame":
        """P1 of each protein relative to `reference` (else the first), per tissue or `per_run`."""
        from ionrepo.queries.stoichiometry import stoichiometry

        with self._asking(filters) as (db, run_ids):
            return stoichiometry(db, as_names(proteins), reference, run_ids, per_run)

    def qc(self, *runs: Names, **filters: Unpack[Filters]) -> "DataFrame":
        """Quality metrics of the named runs, or of all."""
        from ionrepo.queries.qc import qc

        named = as_names([*runs, filters.get("run") or []])
        with self._asking({**filters, "run": named or None}, may_be_empty=True) as (db, run_ids):
            return qc(db, run_ids)

    def sql(self, query: str, parameters: Sequence[Any] | Mapping[str, Any] | None = None) -> "DataFrame":
        """One read-only statement over the public views. `parameters` fill its %s or %(name)s."""
        from ionrepo.queries.free_sql import run_sql

        with self._session() as db:
            return run_sql(db, query, parameters)
