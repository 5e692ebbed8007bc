"""The questions about amounts: of proteins, within a complex, and along a sequence."""

from functools import partial
from typing import TYPE_CHECKING, Annotated, Unpack

from ionrepo.api.base import Connected
from ionrepo.api.declaration import Option, as_frame, declare
from ionrepo.api.options import (
    AmountMethod,
    AnyProteins,
    Filters,
    GroupedBy,
    IncludeUnconfident,
    PictureFile,
    PooledFdr,
    PoolStudies,
    SomeProteins,
    as_names,
    profiles_read,
    some_proteins,
)
from ionrepo.schema.runtime.errors import InputError, UsageError, collecting_warnings
from ionrepo.schema.runtime.messages import option

if TYPE_CHECKING:
    from ionrepo.reports.tables import Table


PerRun = Annotated[bool, Option("Give a row per run instead of per tissue or other group.")]


class Amounts(Connected):
    @declare(command="proteins", route="/proteins")
    def proteins(
        self,
        *,
        method: AmountMethod = "hi3",
        min_runs: Annotated[int, Option("Only groups seen in so many runs.", minimum=1, label="Fewest runs")] = 1,
        pooled_fdr: PooledFdr = False,
        include_unconfident: IncludeUnconfident = False,
        **filters: Unpack[Filters],
    ) -> "Table":
        """List the protein groups, the most often seen first."""
        from ionrepo.queries.amounts.protein_list import protein_list

        asking = self._asking(
            filters,
            may_be_empty=True,
            include_unconfident=include_unconfident,
            include_assisted=True,
            profiles=profiles_read(method, "of whole studies"),
        )
        with asking as (db, run_ids):
            groups = protein_list(db, run_ids, method, pooled_fdr=pooled_fdr)
        return groups[groups["n_runs"] >= min_runs]

    @declare(command="abundance", route="/abundance")
    def abundance(
        self,
        *proteins: SomeProteins,
        normalize: Annotated[bool, Option("Add P1 normalized on the proteins that all runs have.")] = False,
        method: AmountMethod = "hi3",
        by: GroupedBy = "tissue",
        pool_studies: PoolStudies = False,
        per_run: PerRun = False,
        include_unconfident: IncludeUnconfident = False,
        output: PictureFile = None,
        **filters: Unpack[Filters],
    ) -> "Table":
        """Show proteins' P1 and fmol across tissues and species."""
        from ionrepo.queries.amounts.abundance import abundance
        from ionrepo.queries.selection.groupings import AmountOptions

        names = some_proteins(proteins)
        options = AmountOptions(method=method, by=by, pool_studies=pool_studies)
        asking = self._asking(
            filters,
            include_unconfident=include_unconfident,
            include_assisted=True,
            profiles=profiles_read(method, "of some proteins"),
        )
        with asking as (db, run_ids):
            table = as_frame(abundance(db, names, run_ids, options, normalize=normalize, per_run=per_run))
            by_run = table
            if output is not None and not per_run:
                with collecting_warnings():  # they were given just now
                    by_run = as_frame(abundance(db, names, run_ids, options, normalize=normalize, per_run=True))
        if output is not None:
            from ionrepo.reports import answers

            answers.abundance(table, by_run).save(output)
        return table

    @declare(command="stoichiometry", route="/stoichiometry")
    def stoichiometry(
        self,
        *proteins: AnyProteins,
        reference: Annotated[
            str | None, Option("What counts as 1. Default: the first.", metavar="PROTEIN", label="Relative to")
        ] = None,
        complex: Annotated[str | None, Option("The subunits of this loaded complex.", metavar="NAME|ID")] = None,
        pathway: Annotated[str | None, Option("The members of this loaded pathway.", metavar="NAME|ID")] = None,
        method: AmountMethod = "hi3",
        by: GroupedBy = "tissue",
        pool_studies: PoolStudies = False,
        per_run: PerRun = False,
        include_unconfident: IncludeUnconfident = False,
        output: PictureFile = None,
        **filters: Unpack[Filters],
    ) -> "Table":
        """Show proteins' amounts relative to a reference protein.

        Each ratio of P1 has its 95% interval. The proteins are named, or are the members of a complex or a pathway
        from the reference data.
        """
        from ionrepo.queries.amounts.assemblies import assembly_stoichiometry
        from ionrepo.queries.amounts.stoichiometry import stoichiometry
        from ionrepo.queries.selection.groupings import AmountOptions

        names = as_names(*proteins)
        options = AmountOptions(method=method, by=by, pool_studies=pool_studies)
        if [bool(names), bool(complex), bool(pathway)].count(True) != 1:
            raise UsageError(f"Name either proteins, or set {option('complex')} or {option('pathway')}.")
        if output and per_run:
            raise InputError(f"The picture is per tissue or condition. Leave out {option('per_run')}.")
        asking = self._asking(
            filters,
            include_unconfident=include_unconfident,
            include_assisted=True,
            profiles=profiles_read(method, "of some proteins"),
        )
        with asking as (db, run_ids):
            if complex:
                ratios = partial(assembly_stoichiometry, db, "complex", complex, reference, run_ids, options)
            elif pathway:
                ratios = partial(assembly_stoichiometry, db, "pathway", pathway, reference, run_ids, options)
            else:
                ratios = partial(stoichiometry, db, names, reference, run_ids, options)
            table = ratios(per_run=per_run)
            with collecting_warnings():  # they were given just now
                by_run = table if output is None else ratios(per_run=True)
        if output is not None:
            from ionrepo.reports import answers

            answers.stoichiometry(table, by_run).save(output)
        return table

    @declare(command="peptides", route="/peptides")
    def peptides(
        self,
        *proteins: SomeProteins,
        relatives: Annotated[bool, Option("Add the peptides of its isoforms and orthologues.")] = True,
        splits: Annotated[bool, Option("Show each protein group's share of each shared peptide instead.")] = False,
        by: Annotated[
            str | None, Option("Give p1 for each value of this column, such as condition.", metavar="COLUMN")
        ] = None,
        include_unconfident: IncludeUnconfident = False,
        output: PictureFile = None,
        **filters: Unpack[Filters],
    ) -> "Table":
        """Show a protein's peptides along its sequence, with p1.

        Its isoforms and orthologues are aligned with it.
        """
        from ionrepo.queries.amounts import peptides

        names = some_proteins(proteins)
        with self._asking(filters, include_unconfident=include_unconfident) as (db, run_ids):
            if splits and by:
                raise UsageError(f"Set either {option('splits', True)} or {option('by')}.")
            if splits:
                table = peptides.splits(db, names, run_ids)
            elif by:
                table = as_frame(peptides.peptides_by(db, names, run_ids, by))
            else:
                table = as_frame(peptides.peptides(db, names, run_ids, relatives=relatives))
            if not splits:
                table = peptides.with_aligned_residues(db, table, are_related=len(names) == 1)
        if output is not None:
            from ionrepo.reports import answers

            page = answers.splits(table) if splits else answers.peptides(table)
            page.save(output)
        return table

    @declare(command="coverage", route="/coverage")
    def coverage(
        self, *proteins: SomeProteins, include_unconfident: IncludeUnconfident = False, **filters: Unpack[Filters]
    ) -> "Table":
        """Show how much of proteins' sequences their peptides cover.

        The answer has a row per accession whose sequence is loaded, with the stretches that were seen.
        """
        from ionrepo.queries.amounts.coverage import coverage
        from ionrepo.queries.amounts.peptides import peptides

        names = some_proteins(proteins)
        with self._asking(filters, include_unconfident=include_unconfident) as (db, run_ids):
            return coverage(db, peptides(db, names, run_ids, relatives=True))
