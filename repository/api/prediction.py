"""The questions that predict spectra from the repository's own. They need the extra `spectra`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, Unpack

from ionrepo.api.base import Connected
from ionrepo.api.declaration import Option, declare
from ionrepo.api.options import (
    Charges,
    Enzyme,
    Filters,
    FixedModifications,
    IncludeUnconfident,
    MinConfidence,
    MissedCleavages,
    ModelFile,
    Names,
    PathLike,
    PictureFile,
    Progress,
    as_names,
    no_progress,
)
from ionrepo.reports.outputs import require_output
from ionrepo.schema.runtime.errors import UsageError, listing, warn
from ionrepo.schema.runtime.messages import advice, option

if TYPE_CHECKING:
    from ionrepo.reports.tables import Table


Predictor = Annotated[
    Literal["network", "neighbours"], Option("Small neural networks, or similar peptides as in Ji et al. (2013).")
]


class Prediction(Connected):
    @declare(command="predict", route="/predict")
    def predict(
        self,
        *peptides: Annotated[
            Names, Option("As in LVNELTEFAK/2.", flag="peptide", metavar="PEPTIDE/CHARGE", web_range=(0, 300))
        ],
        fasta: Annotated[PathLike | None, Option("Predict the peptides of this FASTA's proteins.")] = None,
        charges: Charges = (2, 3),
        enzyme: Enzyme = "trypsin/p",
        missed_cleavages: MissedCleavages = 1,
        fixed: FixedModifications = ("Carbamidomethyl@C",),
        min_confidence: MinConfidence = 0.0,
        method: Predictor = "network",
        model: ModelFile = None,
        save_model: Annotated[PathLike | None, Option(f"Keep the model, for {option('model')}.")] = None,
        include_unconfident: IncludeUnconfident = False,
        output: PictureFile = None,
        progress: Progress = no_progress,
        **filters: Unpack[Filters],
    ) -> "Table":
        """Predict spectra and retention times from the repository's own.

        The model learns from the runs and libraries that the filters select. Its confidence is checked against the
        selected runs, and a warning says what was found and where it holds. The answer has a row per ion.
        """
        from ionrepo.workflows.arguments import Cleavage
        from ionrepo.workflows.prediction import models, predicted_spectra

        require_output(output, fasta, model, save_model)
        require_output(save_model, fasta, model)
        cleavage = Cleavage.parse(enzyme, missed_cleavages, as_names(fixed))
        checked_charges = predicted_spectra.checked_charges(charges)
        typed = predicted_spectra.typed_entries(as_names(*peptides), checked_charges)
        digested = list(predicted_spectra.digested_entries(Path(fasta), cleavage, checked_charges)) if fasta else []
        if not (typed or digested or save_model):
            raise UsageError("Name peptides, as in LVNELTEFAK/2" + advice(f", or set {option('fasta')}") + ".")
        with self._asking(filters, may_be_empty=True, include_unconfident=include_unconfident) as (db, run_ids):
            trained = models.load_or_train(db, run_ids, filters, model, progress, method)
        if save_model:
            models.save(trained, Path(save_model))
        if not (typed or digested):
            return []
        entries = list(predicted_spectra.with_predictions(trained, [*typed, *digested], progress))
        unfamiliar = [entry.name for entry in entries[: len(typed)] if not entry.confidence]
        if unfamiliar:
            warn(f"The model saw no peptide with the charge, length, end or modifications of {listing(unfamiliar)}.")
        table = predicted_spectra.as_table([entry for entry in entries if (entry.confidence or 0) >= min_confidence])
        if output is not None:
            from ionrepo.reports import answers

            answers.predicted(table).save(output)
        return table

    @declare(command="predict --evaluate", route="/predict/evaluation")
    def evaluate_predictions(
        self,
        *,
        method: Predictor = "network",
        include_unconfident: IncludeUnconfident = False,
        progress: Progress = no_progress,
        **filters: Unpack[Filters],
    ) -> "Table":
        """Cross-validate the predictions on the repository, in five folds that share no sequence."""
        from ionrepo.workflows.prediction import models

        with self._asking(filters, may_be_empty=True, include_unconfident=include_unconfident) as (db, run_ids):
            examples = models.training_set(db, run_ids, filters, method, progress).examples
        return models.evaluation(examples, method, progress)
