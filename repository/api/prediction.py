"""The methods that predict spectra from the repository's own. They need the extra `spectra`."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Literal, Unpack

from ionrepo.api.base import Connected, Filters, Names, PathLike, Progress, as_names, no_progress
from ionrepo.reports.outputs import require_output
from ionrepo.schema.runtime.errors import InputError, warn

if TYPE_CHECKING:
    from pandas import DataFrame

Method = Literal["network", "neighbours"]


class Prediction(Connected):
    def predict(
        self,
        *peptides: Names,
        fasta: PathLike | None = None,
        charges: Iterable[int] = (2, 3),
        enzyme: str = "trypsin/p",
        missed_cleavages: int = 1,
        fixed: Names = ("Carbamidomethyl@C",),
        min_confidence: float = 0.0,
        method: Method = "network",
        model: PathLike | None = None,
        save_model: PathLike | None = None,
        include_unconfident: bool = False,
        output: PathLike | None = None,
        progress: Progress = no_progress,
        **filters: Unpack[Filters],
    ) -> "DataFrame":
        """Predict the spectra and times of peptides, written like LVNELTEFAK/2, or of a digested FASTA: a row per ion.

        It learns from the runs and libraries that the filters select, unless `model` names a file that `save_model`
        wrote. `charges` are those of peptides without one. `fixed` modifications go on the FASTA's peptides only.
        The confidence is checked against the selected runs, and a warning says what was found and where it holds.
        """
        from pandas import DataFrame

        from ionrepo.workflows.arguments import Cleavage
        from ionrepo.workflows.prediction import models, predicted_spectra

        require_output(output, fasta, model, save_model)
        require_output(save_model, fasta, model)
        cleavage, charges = (
            Cleavage.of(enzyme, missed_cleavages, as_names([fixed])),
            predicted_spectra.checked_charges(charges),
        )
        wanted = predicted_spectra.typed_entries(as_names(peptides), charges)
        n_typed = len(wanted)
        wanted += predicted_spectra.digested_entries(Path(fasta), cleavage, charges) if fasta else []
        if not wanted and not save_model:
            raise InputError("Name peptides, as in LVNELTEFAK/2, or a FASTA.")
        with self._asking(filters, may_be_empty=True, include_unconfident=include_unconfident) as (db, run_ids):
            trained = models.obtain(db, run_ids, filters, model, progress, method)
        if save_model:
            models.save(trained, Path(save_model))
        if not wanted:
            return DataFrame()
        entries = list(predicted_spectra.with_predictions(trained, wanted, progress))
        if unlike := [entry.name for entry in entries[:n_typed] if not entry.confidence]:
            warn(f"The model saw no peptide with the charge, length, end or modifications of {', '.join(unlike[:6])}.")
        table = predicted_spectra.as_table([entry for entry in entries if (entry.confidence or 0) >= min_confidence])
        if output is not None:
            from ionrepo.reports import answers

            answers.predicted(table).save(output)
        return table

    def evaluate_predictions(
        self,
        *,
        method: Method = "network",
        include_unconfident: bool = False,
        progress: Progress = no_progress,
        **filters: Unpack[Filters],
    ) -> "DataFrame":
        """Cross-validate `predict` on the repository, in five folds that share no sequence."""
        from ionrepo.workflows.prediction import models

        with self._asking(filters, may_be_empty=True, include_unconfident=include_unconfident) as (db, run_ids):
            examples = models.training_set(db, run_ids, filters, method, progress).examples
        return models.evaluation(examples, method, progress)
