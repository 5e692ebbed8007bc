"""The commands that ask about ions, and curate them."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import ionrepo
from ionrepo.cli import layouts
from ionrepo.cli.commands import (
    Confidence,
    Filters,
    Flagged,
    Fragments,
    Jobs,
    ModelFile,
    Peptides,
    Proteins,
    Scheduler,
    Unconfident,
    with_shared_options,
)
from ionrepo.cli.output import Output
from ionrepo.cli.terminal import progress_bar, say

app = typer.Typer()
_LISTED = 200  # flags or proteins in a terminal


class Grouping(StrEnum):
    experiment = "experiment"
    tissue = "tissue"


@app.command()
@with_shared_options
def ionmap(
    repo: "ionrepo.Repository",
    filters: Filters,
    drawn: Output,
    proteins: Proteins = None,
    peptide: Annotated[
        list[str] | None, Option("--peptide", metavar="SEQUENCE", help="Map a peptide instead, as in LVNELTEFAK/2.")
    ] = None,
    peptides: Peptides = 3,
    fragments: Fragments = 3,
    companions: Annotated[int, Option(min=0, metavar="N", help="Add proteins consistently present with it.")] = 0,
    losses: Annotated[bool, Option("--losses", help="Admit fragments with a neutral loss.")] = False,
    unfragmented: Annotated[bool, Option("--unfragmented", help="Admit y-max and b-max.")] = False,
    modified: Annotated[bool, Option("--modified", help="Admit variable modifications.")] = False,
    exclude_unfragmented: Annotated[
        bool, Option("--exclude-unfragmented", help="Take y-max and b-max out of the denominators of f1 and f2.")
    ] = False,
    explain: Annotated[bool, Option("--explain", help="Say why each peptide was chosen or not.")] = False,
    predict: Annotated[bool, Option("--predict", help="Complete the map with predicted peptides.")] = False,
    model: ModelFile = None,
    min_confidence: Confidence = 0.7,
    include_flagged: Flagged = False,
    include_unconfident: Unconfident = False,
) -> None:
    """Show the ions that identify a protein most reliably."""
    if bool(proteins) == bool(peptide):
        raise typer.BadParameter("Name either proteins or a --peptide.")
    rules: dict[str, Any] = {"peptides": peptides, "fragments": fragments, "companions": companions, "losses": losses}
    rules |= {"unfragmented": unfragmented, "modified": modified, "exclude_unfragmented": exclude_unfragmented}
    included = {"include_flagged": include_flagged, "include_unconfident": include_unconfident}
    if predict or model or drawn.picture or drawn.format == "parquet":
        rules |= {"predict": predict, "model": model, "min_confidence": min_confidence}
        rules |= {"explain": explain, "output": drawn.picture, **included}
        with progress_bar() as progress:
            table = repo.ionmap(proteins or [], peptide=peptide, progress=progress, **rules, **filters)
    else:
        table = repo._ionmap_rows(proteins or [], peptide or [], tuple(rules.values()), explain, included, filters)
    drawn.show(table, layouts.EXPLANATION if explain else layouts.COMPLETED_MAP if predict or model else layouts.IONMAP)


@app.command()
@with_shared_options
def spectrum(
    repo: "ionrepo.Repository",
    filters: Filters,
    drawn: Output,
    peptide: Annotated[str, Argument(metavar="PEPTIDE", help="As in LVNELTEFAK, or with its charge LVNELTEFAK/2.")],
    per_run: Annotated[bool, Option("--per-run", help="Each run's spectrum, with its pattern.")] = False,
    mirror: Annotated[str | None, Option(metavar="RUN", help="This run's; drawn against the consensus.")] = None,
    by: Annotated[Grouping | None, Option(help="Each run's; drawn as box plots of f1, f2 and p1.")] = None,
    similarity: Annotated[float, Option(metavar="DOT", help="The dot product above which spectra are alike.")] = 0.6,
    include_flagged: Flagged = False,
    include_unconfident: Unconfident = False,
) -> None:
    """Show a peptide's consensus spectrum, and its patterns."""
    table = repo.spectrum(
        peptide,
        per_run=per_run,
        mirror=mirror,
        by=by.value if by else None,
        similarity=similarity,
        include_flagged=include_flagged,
        include_unconfident=include_unconfident,
        output=drawn.picture,
        **filters,
    )
    drawn.show(table, layouts.RUN_SPECTRA if "run" in table else layouts.SPECTRUM)


@app.command()
@with_shared_options
def match(
    repo: "ionrepo.Repository",
    filters: Filters,
    drawn: Output,
    path: Annotated[Path, Argument(metavar="PATH", help="DIA or PRM as mzML, search results, or ion detections.")],
    proteins: Annotated[
        list[str] | None, Argument(metavar="[PROTEIN]...", help="Default: all that have a map.")
    ] = None,
    protein: Annotated[list[str] | None, Option("--protein", metavar="NAME", help="The same as PROTEIN.")] = None,
    ppm: Annotated[float, Option(help="Tolerance of precursor and product m/z.")] = 10.0,
    minutes: Annotated[float, Option(help="Tolerance of retention time.")] = 1.0,
    mobility: Annotated[float | None, Option(help="Tolerance of ion mobility. Default: found from the sample.")] = None,
    max_q: Annotated[float, Option(metavar="Q", help="Highest q-value of a protein that is present.")] = 0.01,
    peptides: Peptides = 3,
    fragments: Annotated[int | None, Option(min=1, metavar="N", help="Per peptide. Default: 3, and 6 in mzML.")] = None,
    companions: Annotated[int, Option(min=0, metavar="N", help="Companions to look for, per protein.")] = 2,
    per_peptide: Annotated[bool, Option("--per-peptide", help="For mzML: a row per precursor.")] = False,
    with_libraries: Annotated[
        bool, Option("--with-libraries", help="For mzML: seek the libraries' spectra too.")
    ] = False,
    upload: Annotated[
        bool, Option("--upload", help="For mzML: store what is found, with --organism and --tissue.")
    ] = False,
    replace: Annotated[bool, Option("--replace", help="With --upload: overwrite a run of that name.")] = False,
    include_flagged: Flagged = False,
    include_unconfident: Unconfident = False,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Look for proteins' ion maps in an unknown sample."""
    with progress_bar() as progress:
        table = repo.match(
            path,
            [*(proteins or []), *(protein or [])],
            ppm=ppm,
            minutes=minutes,
            mobility=mobility,
            max_q=max_q,
            peptides=peptides,
            fragments=fragments,
            companions=companions,
            per_peptide=per_peptide,
            with_libraries=with_libraries,
            upload=upload,
            replace=replace,
            include_flagged=include_flagged,
            include_unconfident=include_unconfident,
            output=drawn.picture,
            jobs=jobs,
            scheduler=scheduler,
            progress=progress,
            **filters,
        )
    _show_first(drawn, table, layouts.MATCHED_PEPTIDES if per_peptide else layouts.MATCH)
    outcomes = ("found", "not found", "not covered") if per_peptide else ("present", "undecided", "absent")
    for sample, own in table.groupby("sample"):
        say(f"{sample}: " + ", ".join(f"{(own['status'] == name).sum():,} {name}" for name in outcomes))
    if upload:
        say("What was found is stored, and marked as found with the repository's help.")


@app.command()
@with_shared_options
def curate(
    repo: "ionrepo.Repository",
    filters: Filters,
    output: Output,
    min_runs: Annotated[int, Option(min=4, metavar="N", help="Replicates that a precursor needs.")] = 5,
    dry_run: Annotated[bool, Option("--dry-run", help="Show what would be flagged, and store nothing.")] = False,
    list_only: Annotated[bool, Option("--list", help="Only show the stored flags.")] = False,
    undo: Annotated[list[str] | None, Option(metavar="FLAG|all", help="Undo a flag, for good. Repeatable.")] = None,
    redo: Annotated[list[str] | None, Option(metavar="FLAG|all", help="Put an undone flag back in force.")] = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Flag interfered fragments, wrong retention times and spectra that fit no pattern. Nothing is deleted."""
    if sum(map(bool, (dry_run, list_only, undo, redo))) > 1:
        raise typer.BadParameter("Give only one of --dry-run, --list, --undo and --redo.")
    if named := undo or redo:
        if named != ["all"] and not all(own.isdecimal() for own in named):
            raise typer.BadParameter("A flag is named by its number, as `curate --list` shows it, or is 'all'.")
        table = repo.set_flags(None if named == ["all"] else map(int, named), active=not undo, **filters)
    elif list_only:
        table = repo.flags(**filters)
    else:
        with progress_bar() as progress:
            table = repo.curate(
                min_runs=min_runs, dry_run=dry_run, jobs=jobs, scheduler=scheduler, progress=progress, **filters
            )
    _show_first(output, table, layouts.FLAGS)
    kinds = table.loc[table["is_active"], "kind"].str.replace("_", " ").value_counts()
    counts = ", ".join(f"{count:,} {kind}" for kind, count in kinds.items()) or "none"
    say(f"{'Would flag' if dry_run else 'Flagged'}: {counts}. Undone: {(~table['is_active']).sum():,}.")


def _show_first(output: Output, table: Any, layout: layouts.Layout) -> None:
    is_cut = output.is_for_reading and not output.picture and len(table) > _LISTED
    output.show(table.head(_LISTED) if is_cut else table, layout)
    if is_cut:
        say(f"These are the first {_LISTED} of {len(table):,} rows. For all: --format csv, or -o FILE.")
