"""The methods that ask about amounts. `output` draws a picture: .html, .svg, .png or .pdf."""

from typing import TYPE_CHECKING, Unpack

from ionrepo.api.base import Connected, Filters, Names, PathLike, as_names
from ionrepo.queries.selection.groupings import AmountOptions, Method, groupings
from ionrepo.schema.runtime.errors import InputError, collecting_warnings

if TYPE_CHECKING:
    from pandas import DataFrame


class Amounts(Connected):
    def stoichiometry(
        self,
        *proteins: Names,
        reference: str | None = None,
        complex: str | None = None,
        pathway: str | None = None,
        method: Method = "hi3",
        by: str = "tissue",
        per_run: bool = False,
        include_unconfident: bool = False,
        output: PathLike | None = None,
        **filters: Unpack[Filters],
    ) -> "DataFrame":
        """P1 of each protein relative to `reference`, with 95% intervals: `by` tissue or another column, or `per_run`.

        The proteins are named, or are the members of a `complex` or `pathway` from the reference data.
        """
        from ionrepo.queries.amounts.assemblies import assembly_stoichiometry
        from ionrepo.queries.amounts.stoichiometry import stoichiometry

        names, options = as_names(proteins), AmountOptions(method, by)
        if sum(map(bool, (names, complex, pathway))) != 1:
            raise InputError("Name either proteins, a --complex or a --pathway.")
        if output and per_run:
            raise InputError("The picture is per tissue or condition. Leave out --per-run.")
        with self._asking(filters, include_unconfident=include_unconfident, include_assisted=True) as (db, run_ids):

            def ask(per_run: bool) -> "DataFrame":
                if assembly := complex or pathway:
                    kind = "complex" if complex else "pathway"
                    return assembly_stoichiometry(db, kind, assembly, reference, run_ids, options, per_run)
                return stoichiometry(db, names, reference, run_ids, options, per_run)

            table = ask(per_run)
            with collecting_warnings():  # they were given just now
                runs = table if output is None else ask(per_run=True)
        if output is not None:
            from ionrepo.reports import answers

            answers.stoichiometry(table, runs).save(output)
        return table

    def abundance(
        self,
        *proteins: Names,
        normalize: bool = False,
        method: Method = "hi3",
        by: str = "tissue",
        per_run: bool = False,
        include_unconfident: bool = False,
        output: PathLike | None = None,
        **filters: Unpack[Filters],
    ) -> "DataFrame":
        """P1 and fmol per organism and `by` tissue or another column, or `per_run`. `normalize` adds normalized P1."""
        from ionrepo.queries.amounts.abundance import abundance
        from ionrepo.queries.results.frames import from_records

        options = AmountOptions(method, by)
        with self._asking(filters, include_unconfident=include_unconfident, include_assisted=True) as (db, run_ids):
            table = runs = from_records(abundance(db, _some(proteins), run_ids, options, normalize, per_run))
            if output is not None and not per_run:
                with collecting_warnings():  # they were given just now
                    runs = from_records(abundance(db, _some(proteins), run_ids, options, normalize, per_run=True))
        if output is not None:
            from ionrepo.reports import answers

            answers.abundance(table, runs).save(output)
        return table

    def _groupings(self, filters: Filters) -> dict[str, list[str]]:
        """The columns by which the selected runs can be grouped, each with its values."""
        with self._asking(filters, may_be_empty=True, include_assisted=True) as (db, run_ids):
            return groupings(db, run_ids)

    def compare(
        self,
        a: str,
        b: str,
        *,
        by: str = "condition",
        normalize: bool = True,
        include_unconfident: bool = False,
        output: PathLike | None = None,
        **filters: Unpack[Filters],
    ) -> "DataFrame":
        """Each protein group's log2 ratio of `a` over `b`, with its 95% interval and q-value, from profile amounts.

        `a` and `b` are conditions, or values of the column `by`. The picture is a volcano plot.
        """
        from ionrepo.queries.amounts.compare import compare

        with self._asking(filters, include_unconfident=include_unconfident, include_assisted=True) as (db, run_ids):
            table = compare(db, str(a), str(b), by, run_ids, normalize)
        if output is not None:
            from ionrepo.reports import answers

            answers.comparison(table).save(output)
        return table

    def peptides(
        self,
        *proteins: Names,
        relatives: bool = True,
        splits: bool = False,
        include_unconfident: bool = False,
        output: PathLike | None = None,
        **filters: Unpack[Filters],
    ) -> "DataFrame":
        """A protein's peptides along its sequence, with p1, and those of its `relatives`: isoforms and orthologues.

        `splits` gives instead each protein group's share of each shared peptide.
        """
        from ionrepo.queries.amounts import peptides
        from ionrepo.queries.results.frames import from_records

        with self._asking(filters, include_unconfident=include_unconfident) as (db, run_ids):
            names = _some(proteins)
            if splits:
                table = peptides.splits(db, names, run_ids)
            else:
                table = from_records(peptides.peptides(db, names, run_ids, relatives))
        if output is not None:
            from ionrepo.reports import answers

            (answers.splits if splits else answers.peptides)(table).save(output)
        return table


def _some(proteins: tuple[Names, ...]) -> list[str]:
    if not (names := as_names(proteins)):
        raise InputError("Name at least one protein.")
    return names
