"""The command that names peaks, in one spectrum or in whole runs."""

from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from ionrepo.api import Repository
from ionrepo.cli.commands import Call, presents
from ionrepo.cli.tables import Layout
from ionrepo.cli.terminal import say
from ionrepo.reports.outputs import require_output

if TYPE_CHECKING:
    from pandas import DataFrame

_PEAKS = Layout(
    {"mz": "m/z", "intensity": "intensity", "ion": "ion", "mass_error_ppm": "ppm", "alternatives": "alternatives"}
)
_RUN_PEAKS = replace(_PEAKS, sections=lambda row: f"{row.run}, scan {row.scan}: {row.peptidoform}/{row.charge}")
_SPECTRA = Layout(
    {
        "scan": "scan",
        "peptidoform": "peptidoform",
        "charge": "charge",
        "n_peaks": "peaks",
        "n_named": "named",
        "by_share": "b and y",
        "explained_share": "explained",
    },
    percent=("by_share", "explained_share"),
    sections=lambda row: row.run,
)


@presents(Repository.annotate, Repository.annotate_runs)
def annotate(
    call: Call,
    words: Annotated[
        list[str] | None,
        Argument(metavar="[PEPTIDE/CHARGE] SPECTRA...", help="A peptide and a peak list, mzML or MGF; or whole runs."),
    ] = None,
    show_rules: Annotated[bool, Option("--show-rules", help="Print the built-in rules and their notation.")] = False,
) -> None:
    """Name the peaks of a spectrum, or of a run's identified spectra."""
    require_output(call.output.file, words)
    if show_rules:
        print(Repository.annotation_rules(), end="")
        return
    has_identifications = "identifications" in call.arguments
    if words and has_identifications and "scan" not in call.arguments:
        table = call.table(Repository.annotate_runs, spectra=words)
        call.output.show(table, _RUN_PEAKS if call.arguments["per_peak"] else _SPECTRA)
        spectra = table.drop_duplicates(["run", "scan", "peptidoform"])
        say(f"Median explained intensity of {len(spectra):,} spectra: {_explained_shares(spectra)}")
    elif words and len(words) == 2 and not has_identifications:
        peaks = call.table(peptide=words[0], spectrum=words[1])
        call.output.show(peaks, _PEAKS)
        say(f"Explained intensity: {_explained_shares(peaks)}")
    else:
        raise typer.BadParameter("Give a peptide and a spectrum, or runs and their --identifications.")


def _explained_shares(table: "DataFrame") -> str:
    medians = table[["explained_share", "by_share", "false_annotation_rate"]].median().dropna()
    text = f"{medians.get('explained_share', 0):.1%} (b and y alone: {medians.get('by_share', 0):.1%})."
    if "false_annotation_rate" in medians:
        text += f" False annotations: {medians['false_annotation_rate']:.1%}."
    return text
