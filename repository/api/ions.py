"""The methods that ask about ions. `output` draws a picture: .html, .svg, .png or .pdf."""

from functools import partial
from typing import TYPE_CHECKING, Any, Literal, Unpack

from ionrepo.api.base import Connected, Filters, Names, PathLike, Progress, as_names, no_progress
from ionrepo.reports.outputs import require_output
from ionrepo.schema.runtime.errors import InputError, NotFoundError

if TYPE_CHECKING:
    from pandas import DataFrame

    from ionrepo.queries.ions.ionmap import MapIon
    from ionrepo.queries.results.records import Record


class Ions(Connected):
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
        explain: bool = False,
        predict: bool = False,
        model: PathLike | None = None,
        min_confidence: float = 0.7,
        include_flagged: bool = False,
        include_unconfident: bool = False,
        output: PathLike | None = None,
        progress: Progress = no_progress,
        **filters: Unpack[Filters],
    ) -> "DataFrame":
        """The ions that identify proteins, or a `peptide`, most reliably: a row per ion.

        `losses`, `unfragmented` and `modified` admit such ions to the map. `exclude_unfragmented` takes
        y-max and b-max out of the denominators of f1 and f2. `explain` gives a row per precursor instead,
        saying why it was chosen or not. `predict` completes a map with predicted peptides, marked `is_predicted`.
        """
        from ionrepo.queries.results.frames import from_records

        if explain and output:
            raise InputError("An explanation is a table, and has no picture.")
        require_output(output, model)
        rules = (peptides, fragments, companions, losses, unfragmented, modified, exclude_unfragmented)
        names, sequences = as_names(proteins), as_names([peptide or []])
        included = {"include_flagged": include_flagged, "include_unconfident": include_unconfident}
        if predict or model:
            from ionrepo.queries.ions.map_rules import MapOptions
            from ionrepo.workflows.prediction import models
            from ionrepo.workflows.prediction.predicted_maps import PredictedMaps

            if explain or bool(names) == bool(sequences):
                raise InputError("--predict takes either proteins or a --peptide, and does not go with --explain.")
            with self._asking(filters, may_be_empty=True, **included) as (db, run_ids):
                obtain = partial(models.obtain, db, run_ids, filters, model, progress)
                maps = PredictedMaps(db, run_ids, MapOptions(*rules, predict=True), obtain, min_confidence)
                table = from_records(maps.of_proteins(names) if names else maps.of_peptides(sequences))
        else:
            table = from_records(self._ionmap_rows(names, sequences, rules, explain, included, filters))
        if output is not None:
            from ionrepo.reports import answers

            answers.ionmap(table).save(output)
        return table

    def _ionmap_rows(
        self,
        names: list[str],
        sequences: list[str],
        rules: tuple[Any, ...],
        explain: bool,
        included: dict[str, bool],
        filters: Any,
    ) -> "list[MapIon] | list[Record]":
        """A measured map or its explanation as plain rows, which the command prints without waiting for pandas."""
        from ionrepo.queries.ions.ionmap import explanations, peptide_maps, protein_maps
        from ionrepo.queries.ions.map_rules import MapOptions

        options = MapOptions(*rules)
        if bool(names) == bool(sequences):
            raise InputError("Name either proteins or a --peptide.")
        if sequences and (options.companions or explain):
            raise InputError("Companions and explanations belong to a protein's map, not to a peptide's.")
        question = explanations if explain else protein_maps if names else peptide_maps
        with self._asking(filters, **included) as (db, run_ids):
            return question(db, names or sequences, run_ids, options)

    def spectrum(
        self,
        peptide: str,
        *,
        per_run: bool = False,
        mirror: str | None = None,
        by: Literal["experiment", "tissue"] | None = None,
        similarity: float = 0.6,
        include_flagged: bool = False,
        include_unconfident: bool = False,
        output: PathLike | None = None,
        **filters: Unpack[Filters],
    ) -> "DataFrame":
        """The consensus spectrum of each of a peptide's precursors (pattern 0), and its patterns if it has several.

        `per_run` gives each run's spectrum instead. So does `by`, whose picture is box plots of the ratios;
        and `mirror`, for the one run that its picture shows against the consensus.
        """
        from ionrepo.queries.ions import spectrum
        from ionrepo.queries.selection.filters import stored_names

        if by not in (None, "experiment", "tissue") or (by and mirror):
            raise InputError("Box plots are by 'experiment' or by 'tissue', and mirror no run.")
        with self._asking(filters, include_flagged=include_flagged, include_unconfident=include_unconfident) as (
            db,
            run_ids,
        ):
            ask = spectrum.per_run if per_run or mirror or by else spectrum.consensus
            table = ask(db, peptide, run_ids, similarity)
            if mirror:
                table = table[table["run"].isin(stored_names(db, "run", [mirror]))].reset_index(drop=True)
                if table.empty:
                    raise NotFoundError(f"The run {mirror} has no unflagged spectrum of {peptide}, or is not selected.")
            if output is not None:
                from ionrepo.reports import answers

                if mirror:
                    answers.mirror(spectrum.consensus(db, peptide, run_ids, similarity), table).save(output)
                elif per_run or by:
                    answers.ratio_boxes(table, by or "experiment").save(output)
                else:
                    answers.spectrum(table).save(output)
        return table
