"""`ionrepo search`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import ionrepo
from ionrepo.cli import layouts
from ionrepo.cli.commands import (
    Enzyme,
    Filters,
    Fixed,
    Missed,
    ModelFile,
    Scheduler,
    fixed_or_default,
    with_shared_options,
)
from ionrepo.cli.output import Output
from ionrepo.cli.terminal import progress_bar, say

app = typer.Typer()
_LISTED = 50  # matches in a terminal


class Chimeric(StrEnum):
    clone = "clone"
    subtract = "subtract"
    off = "off"


class Score(StrEnum):
    combined = "combined"
    andromeda = "andromeda"
    demix = "demix"


@app.command()
@with_shared_options
def search(
    repo: "ionrepo.Repository",
    filters: Filters,
    output: Output,
    spectra: Annotated[list[Path], Argument(metavar="SPECTRA...", help="mzML or MGF files, or folders of them.")],
    fasta: Annotated[Path | None, Option(metavar="FILE", help="Search these proteins too. Decoys are made.")] = None,
    no_repository: Annotated[bool, Option("--no-repository", help="Search the FASTA alone.")] = False,
    no_predict: Annotated[bool, Option("--no-predict", help="Predict no spectra for the FASTA's peptides.")] = False,
    model: ModelFile = None,
    enzyme: Enzyme = "trypsin/p",
    missed_cleavages: Missed = 2,
    fixed: Fixed = None,
    variable: Annotated[
        list[str] | None, Option(metavar="NAME@WHERE", help="Repeatable, or none. Default: Oxidation@M.")
    ] = None,
    max_variable: Annotated[int, Option(min=0, max=3, metavar="N", help="Variable modifications on a peptide.")] = 2,
    precursor_tolerance: Annotated[str, Option(metavar="SIZE", help="Of the mass, in ppm or as in 0.5Da.")] = "20ppm",
    tolerance: Annotated[str, Option(metavar="SIZE", help="Of fragments, in ppm or as in 0.5Da.")] = "20ppm",
    chimeric: Annotated[Chimeric, Option(help="How co-isolated peptides are looked for.")] = Chimeric.clone,
    score: Annotated[Score, Option(help="What ranks the matches.")] = Score.combined,
    max_q: Annotated[float, Option(min=0, max=1, metavar="Q", help="Of a match, and of its peptide.")] = 0.01,
    decoys: Annotated[bool, Option("--decoys", help="List decoy matches too.")] = False,
    shift: Annotated[
        str | None, Option(metavar="SIZE", help="A control: move all precursors by 30ppm or 3m/z.")
    ] = None,
    pin: Annotated[Path | None, Option(metavar="FILE", help="Write all matches for Percolator.")] = None,
    upload: Annotated[
        bool, Option("--upload", help="Store each file as a run of this --organism and --tissue.")
    ] = False,
    replace: Annotated[bool, Option("--replace", help="Replace a stored run of the same name.")] = False,
    jobs: Annotated[int | None, Option(min=1, metavar="N", help="Files to search at once. Default: one.")] = None,
    scheduler: Scheduler = None,
) -> None:
    """Identify raw spectra, with the repository's peptides, a FASTA or both."""
    with progress_bar() as progress:
        table = repo.search(
            spectra,
            fasta=fasta,
            use_repository=not no_repository,
            predict=not no_predict,
            model=model,
            enzyme=enzyme,
            missed_cleavages=missed_cleavages,
            fixed=fixed_or_default(fixed),
            variable=variable or ["Oxidation@M"],
            max_variable=max_variable,
            precursor_tolerance=precursor_tolerance,
            tolerance=tolerance,
            chimeric=chimeric.value,
            score=score.value,
            max_q=max_q,
            decoys=decoys,
            shift=shift,
            pin=pin,
            upload=upload,
            replace=replace,
            jobs=jobs,
            scheduler=scheduler,
            progress=progress,
            **filters,
        )
    is_cut = output.is_for_reading and len(table) > _LISTED
    output.show(table[:_LISTED] if is_cut else table, layouts.MATCHES)
    targets = table[~table["is_decoy"]]
    groups = targets["protein_group"]
    say(
        f"At q <= {max_q}: {len(targets):,} matches ({targets['is_secondary'].sum():,} secondary), "
        f"{targets['sequence'].nunique():,} peptides, and {groups[targets['protein_q_value'] <= max_q].nunique():,} "
        f"of their {groups.nunique():,} protein groups."
        + f" The first {_LISTED} are shown; -o FILE writes all." * is_cut
        + f" Stored as {targets['run'].nunique()} run(s)." * upload
    )
