"""The commands that ask about runs, and free SQL."""

import sys
from typing import Annotated

import typer
from typer import Argument, Option

import ionrepo
from ionrepo.cli import layouts, quality
from ionrepo.cli.commands import Filters, Jobs, Scheduler, with_shared_options
from ionrepo.cli.layouts import qc_reasons
from ionrepo.cli.output import Output
from ionrepo.cli.terminal import progress_bar, say
from ionrepo.reports.outputs import require_output

app = typer.Typer()
app.add_typer(quality.guides, name="guide")
app.add_typer(quality.notes, name="note")


@app.command()
@with_shared_options
def runs(repo: "ionrepo.Repository", filters: Filters, output: Output) -> None:
    """List the stored runs."""
    table = repo.runs(**filters)
    output.show(table.sort_values("experiment", kind="stable") if output.is_for_reading else table, layouts.RUNS)


@app.command()
@with_shared_options
def libraries(repo: "ionrepo.Repository", output: Output) -> None:
    """List the stored spectral libraries."""
    output.show(repo.libraries(), layouts.LIBRARIES)


@app.command()
@with_shared_options
def stats(
    repo: "ionrepo.Repository",
    filters: Filters,
    drawn: Output,
    variation: Annotated[bool, Option("--variation", help="The CVs of f1, f2 and p1; -o can draw them.")] = False,
    map_ions_only: Annotated[
        bool, Option("--map-ions-only", help="Leave out losses, y-max, b-max and variable modifications.")
    ] = False,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Count what is stored, how often targets and decoys replicate, and how many proteins are false."""
    with progress_bar() as progress:
        table = repo.stats(
            variation=variation,
            map_ions_only=map_ions_only,
            output=drawn.picture,
            jobs=jobs,
            scheduler=scheduler,
            progress=progress,
            **filters,
        )
    if variation:
        drawn.show(table, layouts.VARIATION)
    else:
        drawn.show(*layouts.stats_to_read(table) if drawn.format == "table" else (table,))


@app.command()
@with_shared_options
def qc(
    repo: "ionrepo.Repository",
    filters: Filters,
    report: Output,
    runs: Annotated[list[str] | None, Argument(metavar="[RUN]...", help="Default: all.")] = None,
    trend: Annotated[bool, Option("--trend", help="A row per run and metric, with its limits and CUSUM.")] = False,
    metric: Annotated[str | None, Option(metavar="NAME", help="One metric's trend; -o draws its CUSUM too.")] = None,
    series: Annotated[str | None, Option(metavar="NAME", help="One instrument and software, as in the column.")] = None,
    last: Annotated[int | None, Option(min=1, metavar="N", help="Only the latest runs of each series.")] = None,
    strict: Annotated[bool, Option("--strict", help="Exit with status 1 unless every run passes.")] = False,
) -> None:
    """Judge the quality of runs. -o also writes .mzQC."""
    chosen = {"series": series, "last": last, **filters}
    table = repo.qc(runs or [], trend=trend, metric=metric, output=report.picture, **chosen)
    report.show(table, layouts.TREND if trend or metric else layouts.QC)
    verdicts = repo.qc(runs or [], **chosen) if trend or metric else table
    if report.is_for_reading or strict:
        (print if report.is_for_reading else say)(qc_reasons(verdicts))
    if strict and (verdicts.empty or (verdicts["status"] != "pass").any()):
        raise typer.Exit(1)


@app.command()
@with_shared_options
def sql(
    repo: "ionrepo.Repository",
    output: Output,
    query: Annotated[str, Argument(metavar="QUERY", help="One SELECT; - reads it from standard input.")],
) -> None:
    """Run a read-only query on the views (runs, precursors, fragments, peptides, proteins, ...)."""
    require_output(output.file, query == "-" and "/dev/stdin")
    output.show(repo.sql(sys.stdin.read() if query == "-" else query))
