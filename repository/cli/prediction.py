"""The command that predicts spectra, or cross-validates the predictions."""

from typing import TYPE_CHECKING, Annotated

import typer
from typer import Option

from ionrepo.api import Repository
from ionrepo.cli.commands import Call, presents
from ionrepo.cli.ions import prediction_heading
from ionrepo.cli.tables import Layout
from ionrepo.cli.terminal import say

if TYPE_CHECKING:
    pass

_PREDICTED = Layout(
    {"ion": "ion", "fragment_mz": "m/z", "intensity": "intensity"},
    sections=lambda row: prediction_heading(row, row.rt_std),
)
_EVALUATION = Layout(
    {
        "subset": "subset",
        "n_precursors": "precursors",
        "confidence_mean": "confidence",
        "cosine_mean": "mean cosine",
        "cosine_median": "median",
        "rt_error_median": "rt std error",
        "rt_error_median_by_hydrophobicity": "by hydrophobicity",
    }
)


@presents(Repository.predict)
def predict(
    call: Call,
    evaluate: Annotated[bool, Option("--evaluate", help="Cross-validate on the repository instead.")] = False,
) -> None:
    if evaluate:
        if call.arguments.keys() & {"peptides", "fasta", "model", "save_model"} or call.output.picture:
            raise typer.BadParameter("--evaluate gives a table, and takes no peptides, --fasta or model.")
        call.output.show(call.answer(Repository.evaluate_predictions), _EVALUATION)
        return
    table = call.answer()
    if "save_model" in call.arguments:
        say(f"Wrote the model to {call.arguments['save_model']}.")
    if len(table):
        call.output.show(table, _PREDICTED)
