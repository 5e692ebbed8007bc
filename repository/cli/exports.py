"""`ionrepo export`: files for other programs."""

from pathlib import Path
from typing import Annotated, Literal

import typer
from typer import Argument, Option

import ionrepo
from ionrepo.cli import layouts
from ionrepo.cli.commands import (
    AmountMethod,
    Charges,
    Confidence,
    Enzyme,
    Filters,
    Fixed,
    Flagged,
    Fragments,
    Jobs,
    Missed,
    ModelFile,
    Peptides,
    Scheduler,
    Unconfident,
    fixed_or_default,
    with_shared_options,
)
from ionrepo.cli.output import Output
from ionrepo.cli.terminal import progress_bar

app = typer.Typer(help="Write libraries, transition lists and tables of amounts.", no_args_is_help=True)
File = Annotated[Path, Option("-o", "--output", metavar="FILE", help="The file to write.")]
Format = Annotated[
    str | None,
    Option(
        "--format",
        metavar="NAME",
        help="diann, openswath, skyline, spectronaut, mzspeclib or msp. "
        "Default: openswath for .tsv, skyline for .csv, and by the endings .mzSpecLib.txt and .msp.",
    ),
]
RtRun = Annotated[str | None, Option(metavar="RUN", help="Give times in this run's minutes. Default: iRT.")]
EstimateRt = Annotated[bool, Option("--estimate-rt", help="Estimate times that were never measured.")]
Proteins = Annotated[list[str], Argument(metavar="PROTEIN...", help="Accessions, entry names or genes.")]
Add = Annotated[
    list[str] | None, Option(metavar="PEPTIDE", help="Take this too, as PEPTIDEK or PEPTIDEK/2; repeatable.")
]
Drop = Annotated[list[str] | None, Option(metavar="PEPTIDE", help="Leave this proposed peptide out; repeatable.")]
Window = Annotated[
    float | None, Option(metavar="MINUTES", help="The full width to schedule. Default: by each time's error.")
]
SkipUnknown = Annotated[bool, Option("--skip-unknown", help="Warn of unknown names, and go on with the rest.")]


@app.command()
@with_shared_options
def library(
    repo: "ionrepo.Repository",
    filters: Filters,
    file: File,
    format: Format = None,
    min_runs: Annotated[int, Option(min=1, metavar="N", help="Runs that a precursor and a fragment need.")] = 1,
    fragments: Annotated[int | None, Option(min=1, metavar="N", help="Keep only the strongest. Default: all.")] = None,
    losses: Annotated[bool, Option("--losses", help="Include fragments with a neutral loss.")] = False,
    rt_run: RtRun = None,
    estimate_rt: EstimateRt = False,
    fill_from: Annotated[Path | None, Option(metavar="FASTA", help="Add predictions for its other peptides.")] = None,
    min_confidence: Confidence = 0.7,
    model: ModelFile = None,
    charge: Charges = None,
    enzyme: Enzyme = "trypsin/p",
    missed_cleavages: Missed = 1,
    fixed: Fixed = None,
    include_flagged: Flagged = False,
    include_unconfident: Unconfident = False,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Write the consensus spectra as a spectral library."""
    with progress_bar() as progress:
        table = repo.export_library(
            file,
            format=format,
            min_runs=min_runs,
            fragments=fragments,
            losses=losses,
            rt_run=rt_run,
            estimate_rt=estimate_rt,
            fill_from=fill_from,
            min_confidence=min_confidence,
            model=model,
            charges=charge or (2, 3),
            enzyme=enzyme,
            missed_cleavages=missed_cleavages,
            fixed=fixed_or_default(fixed),
            include_flagged=include_flagged,
            include_unconfident=include_unconfident,
            jobs=jobs,
            scheduler=scheduler,
            progress=progress,
            **filters,
        )
    Output().show(table, layouts.EXPORT)


@app.command()
@with_shared_options
def transitions(
    repo: "ionrepo.Repository",
    filters: Filters,
    proteins: Proteins,
    file: File,
    format: Format = None,
    peptides: Peptides = 3,
    fragments: Fragments = 3,
    companions: Annotated[int, Option(min=0, metavar="N", help="Add proteins consistently present with it.")] = 0,
    add: Add = None,
    drop: Drop = None,
    rt_run: RtRun = None,
    window_min: Window = None,
    estimate_rt: EstimateRt = False,
    skip_unknown: SkipUnknown = False,
    include_flagged: Flagged = False,
    include_unconfident: Unconfident = False,
) -> None:
    """Write proteins' ion maps as an SRM or PRM transition list."""
    table = repo.export_transitions(
        file,
        proteins,
        format=format,
        peptides=peptides,
        fragments=fragments,
        companions=companions,
        add=add or (),
        drop=drop or (),
        rt_run=rt_run,
        window_min=window_min,
        estimate_rt=estimate_rt,
        skip_unknown=skip_unknown,
        include_flagged=include_flagged,
        include_unconfident=include_unconfident,
        **filters,
    )
    Output().show(table, layouts.EXPORT)


@app.command("isolation-list")
@with_shared_options
def isolation_list(
    repo: "ionrepo.Repository",
    filters: Filters,
    proteins: Proteins,
    file: File,
    format: Annotated[str, Option("--format", metavar="NAME", help="exploris or qexactive.")] = "exploris",
    peptides: Peptides = 3,
    fragments: Fragments = 3,
    add: Add = None,
    drop: Drop = None,
    rt_run: Annotated[str | None, Option(metavar="RUN", help="Schedule it on this run's gradient.")] = None,
    window_min: Window = None,
    estimate_rt: EstimateRt = False,
    skip_unknown: SkipUnknown = False,
    include_flagged: Flagged = False,
    include_unconfident: Unconfident = False,
) -> None:
    """Write proteins' precursors as a PRM isolation list."""
    table = repo.export_isolation_list(
        file,
        proteins,
        format=format,
        peptides=peptides,
        fragments=fragments,
        add=add or (),
        drop=drop or (),
        rt_run=rt_run,
        window_min=window_min,
        estimate_rt=estimate_rt,
        skip_unknown=skip_unknown,
        include_flagged=include_flagged,
        include_unconfident=include_unconfident,
        **filters,
    )
    Output().show(table, layouts.ISOLATION_LIST)


@app.command()
@with_shared_options
def matrix(
    repo: "ionrepo.Repository",
    filters: Filters,
    file: Annotated[Path, Option("-o", "--output", metavar="FILE", help="A .tsv, .txt, .csv or .parquet file.")],
    level: Annotated[Literal["proteins", "peptides", "precursors"], Option(help="What a row is.")] = "proteins",
    method: AmountMethod = "profile",
    unit: Annotated[Literal["amount", "fraction", "fmol"], Option(help="Of proteins; fraction is P1.")] = "amount",
    include_unconfident: Unconfident = False,
) -> None:
    """Write amounts by runs, for R, Perseus and spreadsheets."""
    Output().show(
        repo.export_matrix(
            file, level=level, method=method, unit=unit, include_unconfident=include_unconfident, **filters
        )
    )


@app.command()
@with_shared_options
def msstats(
    repo: "ionrepo.Repository",
    filters: Filters,
    file: File,
    by: Annotated[str, Option(metavar="COLUMN", help="What MSstats takes as the condition.")] = "condition",
    include_flagged: Flagged = False,
    include_unconfident: Unconfident = False,
) -> None:
    """Write the fragments as the input of MSstats."""
    with progress_bar() as progress:
        table = repo.export_msstats(
            file,
            by=by,
            include_flagged=include_flagged,
            include_unconfident=include_unconfident,
            progress=progress,
            **filters,
        )
    Output().show(table)


@app.command()
@with_shared_options
def parquet(
    repo: "ionrepo.Repository",
    filters: Filters,
    folder: Annotated[Path, Option("-o", "--output", metavar="FOLDER", help="A new folder to write.")],
    view: Annotated[list[str] | None, Option(metavar="NAME", help="Only this view; repeatable.")] = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Write the public views as a Parquet data set, for DuckDB or Spark."""
    with progress_bar() as progress:
        table = repo.export_parquet(
            folder, views=view or (), jobs=jobs, scheduler=scheduler, progress=progress, **filters
        )
    Output().show(table, layouts.DATA_SET)
