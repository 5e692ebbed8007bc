"""The commands that annotate and predict spectra."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import ionrepo
from ionrepo.cli import layouts
from ionrepo.cli.commands import (
    Charges,
    Enzyme,
    Filters,
    Fixed,
    Missed,
    ModelFile,
    Unconfident,
    fixed_or_default,
    with_shared_options,
)
from ionrepo.cli.output import Output
from ionrepo.cli.terminal import progress_bar, say
from ionrepo.reports.outputs import require_output

app = typer.Typer()


class Method(StrEnum):
    network = "network"
    neighbours = "neighbours"


@app.command()
@with_shared_options
def annotate(
    db: str | None,
    drawn: Output,
    given: Annotated[
        list[str] | None,
        Argument(metavar="[PEPTIDE/CHARGE] SPECTRA...", help="A peptide and a peak list, mzML or MGF; or whole runs."),
    ] = None,
    scan: Annotated[int | None, Option(metavar="N", help="The scan of an mzML or MGF file.")] = None,
    identifications: Annotated[
        Path | None, Option(metavar="FILE", help="For whole runs: pepXML, msms.txt, or a table of scans and peptides.")
    ] = None,
    max_q: Annotated[float, Option(min=0, max=1, metavar="Q", help="Of the identifications.")] = 0.01,
    per_peak: Annotated[bool, Option("--per-peak", help="For whole runs: a row per peak, not per spectrum.")] = False,
    tolerance: Annotated[str, Option(metavar="SIZE", help="In ppm, or as in 0.5Da.")] = "20ppm",
    top: Annotated[int | None, Option(min=1, metavar="N", help="Keep only so many peaks per 100 m/z.")] = None,
    rules: Annotated[Path | None, Option(metavar="FILE", help="Rules that add to the built-in ones.")] = None,
    show_rules: Annotated[bool, Option("--show-rules", help="Print the built-in rules and their notation.")] = False,
) -> None:
    """Name the peaks of a spectrum, or of a run's identified spectra."""
    options: dict[str, Any] = {"tolerance": tolerance, "rules": rules, "top": top, "output": drawn.picture}
    require_output(drawn.file, given)
    if show_rules:
        print(ionrepo.Repository.annotation_rules(), end="")
        return
    if given and identifications and scan is None:
        with progress_bar() as progress:
            table = ionrepo.Repository.annotate_runs(
                given, identifications=identifications, max_q=max_q, per_peak=per_peak, progress=progress, **options
            )
        drawn.show(table, layouts.RUN_PEAKS if per_peak else layouts.EXPLAINED)
        table = table.drop_duplicates(["run", "scan", "peptidoform"])
    elif given and len(given) == 2 and not identifications:
        table = ionrepo.Repository.annotate(*given, scan=scan, **options)
        drawn.show(table, layouts.PEAKS)
    else:
        raise typer.BadParameter("Give a peptide and a spectrum, or runs and their --identifications.")
    all_rules, by, rate = table[["explained_share", "by_share", "false_annotation_rate"]].median()
    what = f"Median explained intensity of {len(table):,} spectra" if identifications else "Explained intensity"
    say(f"{what}: {all_rules:.1%} (b and y alone: {by:.1%})." + f" False annotations: {rate:.1%}." * (rate >= 0))


@app.command()
@with_shared_options
def predict(
    repo: "ionrepo.Repository",
    filters: Filters,
    drawn: Output,
    peptides: Annotated[list[str] | None, Argument(metavar="PEPTIDE/CHARGE...", help="As in LVNELTEFAK/2.")] = None,
    fasta: Annotated[Path | None, Option(metavar="FILE", help="Predict these proteins' peptides.")] = None,
    charge: Charges = None,
    enzyme: Enzyme = "trypsin/p",
    missed_cleavages: Missed = 1,
    fixed: Fixed = None,
    min_confidence: Annotated[float, Option(min=0, max=1, metavar="C", help="Leave out those below this.")] = 0.0,
    method: Annotated[Method, Option(help="neighbours is the method of Ji et al.")] = Method.network,
    model: ModelFile = None,
    save_model: Annotated[Path | None, Option(metavar="FILE", help="Keep the model, for --model.")] = None,
    evaluate: Annotated[bool, Option("--evaluate", help="Cross-validate on the repository instead.")] = False,
    include_unconfident: Unconfident = False,
) -> None:
    """Predict spectra and retention times from the repository's own."""
    if evaluate == bool(peptides or fasta or save_model) or (evaluate and (model or drawn.picture)):
        raise typer.BadParameter("Name peptides, a --fasta or --save-model; or --evaluate alone, which gives a table.")
    with progress_bar() as progress:
        if evaluate:
            table = repo.evaluate_predictions(
                method=method.value, include_unconfident=include_unconfident, progress=progress, **filters
            )
        else:
            table = repo.predict(
                peptides or [],
                fasta=fasta,
                charges=charge or (2, 3),
                enzyme=enzyme,
                missed_cleavages=missed_cleavages,
                fixed=fixed_or_default(fixed),
                min_confidence=min_confidence,
                method=method.value,
                model=model,
                save_model=save_model,
                include_unconfident=include_unconfident,
                output=drawn.picture,
                progress=progress,
                **filters,
            )
    if save_model:
        say(f"Wrote the model to {save_model}.")
    if len(table):
        drawn.show(table, layouts.EVALUATION if evaluate else layouts.PREDICTED)
