"""The questions about ions: ion maps, spectra and precursors."""

from functools import partial
from typing import TYPE_CHECKING, Annotated, Literal, Unpack

from ionrepo.api.base import Connected
from ionrepo.api.declaration import Option, as_frame, declare
from ionrepo.api.options import (
    AnyProteins,
    Companions,
    Filters,
    IncludeFlagged,
    IncludeUnconfident,
    MapFragments,
    MapPeptides,
    MinConfidence,
    ModelFile,
    Names,
    PictureFile,
    Progress,
    as_names,
    no_progress,
)
from ionrepo.reports.outputs import require_output
from ionrepo.schema.runtime.errors import InputError, NotFoundError, UsageError
from ionrepo.schema.runtime.messages import option

if TYPE_CHECKING:
    from ionrepo.reports.tables import Table


Peptide = Annotated[str, Option("As in LVNELTEFAK, or with its charge, LVNELTEFAK/2.")]


class Ions(Connected):
    @declare(command="ionmap", route="/ionmap")
    def ionmap(
        self,
        *proteins: AnyProteins,
        peptide: Annotated[
            Names | None, Option("Map a peptide instead, as in LVNELTEFAK/2.", metavar="SEQUENCE", web_range=(0, 300))
        ] = None,
        peptides: MapPeptides = 3,
        fragments: MapFragments = 3,
        companions: Companions = 0,
        losses: Annotated[bool, Option("Admit fragments with a neutral loss.")] = False,
        unfragmented: Annotated[bool, Option("Admit y-max and b-max.")] = False,
        modified: Annotated[bool, Option("Admit variable modifications.")] = False,
        exclude_unfragmented: Annotated[
            bool, Option("Take y-max and b-max out of the denominators of f1 and f2.")
        ] = False,
        explain: Annotated[bool, Option("Give a row per precursor, which says why it was chosen or not.")] = False,
        predict: Annotated[bool, Option("Complete the map with predicted peptides, marked is_predicted.")] = False,
        model: ModelFile = None,
        min_confidence: MinConfidence = 0.7,
        include_flagged: IncludeFlagged = False,
        include_unconfident: IncludeUnconfident = False,
        output: PictureFile = None,
        progress: Progress = no_progress,
        **filters: Unpack[Filters],
    ) -> "Table":
        """Find the ions that identify a protein most reliably.

        The answer has a row per ion.
        """
        from ionrepo.queries.ions.ionmap import explanations, peptide_maps, protein_maps
        from ionrepo.queries.ions.map_rules import MapOptions

        names = as_names(*proteins)
        sequences = as_names(peptide or None)
        is_predicted = bool(predict or model)
        if bool(names) == bool(sequences):
            raise UsageError(f"Name either proteins or, with {option('peptide')}, peptides.")
        if explain and output:
            raise InputError("An explanation is a table, and has no picture.")
        if explain and is_predicted:
            raise InputError(f"Predicted peptides have no explanation. Leave out {option('explain')}.")
        if sequences and (companions or explain) and not is_predicted:
            raise InputError("Companions and explanations belong to a protein's map, not to a peptide's.")
        require_output(output, model)
        options = MapOptions(
            peptides=peptides,
            fragments=fragments,
            companions=companions,
            losses=losses,
            unfragmented=unfragmented,
            modified=modified,
            exclude_unfragmented=exclude_unfragmented,
            predict=is_predicted,
        )
        rows: Table
        with self._asking(
            filters, may_be_empty=is_predicted, include_flagged=include_flagged, include_unconfident=include_unconfident
        ) as (db, run_ids):
            if is_predicted:
                from ionrepo.workflows.prediction import models
                from ionrepo.workflows.prediction.predicted_maps import PredictedMaps

                obtain_model = partial(models.load_or_train, db, run_ids, filters, model, progress)
                maps = PredictedMaps(db, run_ids, options, obtain_model, min_confidence)
                rows = as_frame(maps.of_proteins(names) if names else maps.of_peptides(sequences))
            elif explain:
                rows = explanations(db, names, run_ids, options)
            elif names:
                rows = protein_maps(db, names, run_ids, options)
            else:
                rows = peptide_maps(db, sequences, run_ids, options)
        if output is not None:
            from ionrepo.reports import answers

            answers.ionmap(as_frame(rows)).save(output)
        return rows

    @declare(command="spectrum", route="/spectrum")
    def spectrum(
        self,
        peptide: Peptide,
        *,
        per_run: Annotated[bool, Option("Give each run's spectrum, with its pattern.")] = False,
        mirror: Annotated[
            str | None,
            Option("Give this run's spectrum, and draw it against the consensus.", metavar="RUN", label="Mirror a run"),
        ] = None,
        by: Annotated[
            Literal["experiment", "tissue"] | None,
            Option("Give each run's spectrum, and draw box plots of f1, f2 and p1 by this.", label="Grouped by"),
        ] = None,
        similarity: Annotated[float, Option("The dot product above which spectra are alike.", metavar="DOT")] = 0.6,
        include_flagged: IncludeFlagged = False,
        include_unconfident: IncludeUnconfident = False,
        output: PictureFile = None,
        **filters: Unpack[Filters],
    ) -> "Table":
        """Show a peptide's consensus spectrum, and its patterns.

        The answer has a row per precursor, pattern and ion. Pattern 0 is the consensus; others follow where the
        precursor fragments in several ways.
        """
        from ionrepo.queries.ions import spectrum
        from ionrepo.queries.selection.filters import stored_names
        from ionrepo.queries.selection.groupings import ordered_levels

        if by not in (None, "experiment", "tissue") or (by and mirror):
            raise InputError("Box plots are by 'experiment' or by 'tissue', and mirror no run.")
        asking = self._asking(filters, include_flagged=include_flagged, include_unconfident=include_unconfident)
        with asking as (db, run_ids):
            spectra_of = spectrum.spectra_per_run if per_run or mirror or by else spectrum.consensus_spectra
            table = spectra_of(db, peptide, run_ids, similarity)
            if mirror:
                table = table[
                    table["run"].isin(stored_names(db, "run", [mirror], self._selection().run_ids(db)))
                ].reset_index(drop=True)
                if table.empty:
                    raise NotFoundError(f"The run {mirror} has no unflagged spectrum of {peptide}, or is not selected.")
            if output is not None:
                from ionrepo.reports import answers

                if mirror:
                    answers.mirror(spectrum.consensus_spectra(db, peptide, run_ids, similarity), table).save(output)
                elif per_run or by:
                    grouping = by or "experiment"
                    levels = ordered_levels(db, run_ids, grouping, table[grouping].unique())
                    answers.ratio_boxes(table, grouping, levels).save(output)
                else:
                    answers.spectrum(table).save(output)
        return table

    @declare(command="precursors", route="/precursors")
    def precursors(
        self, peptide: Peptide, *, include_unconfident: IncludeUnconfident = False, **filters: Unpack[Filters]
    ) -> "Table":
        """List a peptide's precursors, with the runs that saw them.

        This also answers where the runs name no fragments.
        """
        from ionrepo.queries.ions.precursors import peptide_precursors

        with self._asking(filters, include_unconfident=include_unconfident) as (db, run_ids):
            return peptide_precursors(db, peptide, run_ids)
