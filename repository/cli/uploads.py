"""The commands that change a repository."""

from collections import Counter
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

import ionrepo
from ionrepo.cli import layouts
from ionrepo.cli.commands import Filters, Jobs, Scheduler, with_shared_options
from ionrepo.cli.demo import demo
from ionrepo.cli.output import Output
from ionrepo.cli.terminal import can_ask, confirms, printable, progress_bar, say
from ionrepo.cli.upload_options import Uploading, as_pairs, name_option

if TYPE_CHECKING:
    from pandas import DataFrame

_LISTED = 20  # names in a question
app = typer.Typer()
app.command()(with_shared_options(demo))


@app.command()
@with_shared_options
def upload(
    repo: "ionrepo.Repository",
    output: Output,
    paths: Annotated[list[Path], Argument(metavar="PATH...", help="Result files, folders or zips.")],
    uploading: Uploading,
    library: Annotated[bool, Option("--library", help="The files are spectral libraries, not runs.")] = False,
    dry_run: Annotated[bool, Option("--dry-run", help="Read and check everything, and store nothing.")] = False,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Load search results."""
    with progress_bar() as progress:
        table = repo.upload(
            paths,
            **uploading,
            library=library,
            dry_run=dry_run,
            jobs=jobs,
            scheduler=scheduler,
            progress=progress,
        )
    output.show(table, layouts.LIBRARY_UPLOAD if library else layouts.UPLOAD)
    (print if output.is_for_reading else say)("\n" * output.is_for_reading + upload_summary(table, dry_run))


@app.command()
@with_shared_options
def watch(
    repo: "ionrepo.Repository",
    folder: Annotated[Path, Argument(metavar="FOLDER", help="Its subfolders are watched too.")],
    uploading: Uploading,
    reports: Annotated[
        Path | None, Option(metavar="FOLDER", help="For the QC reports. Default: qc, within it.")
    ] = None,
    on_warning: Annotated[
        str | None,
        Option(metavar="COMMAND", help="Run on warn or fail, with IONREPO_RUN, IONREPO_STATUS and more set."),
    ] = None,
    settle: Annotated[float, Option(min=0, metavar="SECONDS", help="How long a file must stay unchanged.")] = 30,
    once: Annotated[bool, Option("--once", help="End when no file is left, as for a scheduled task.")] = False,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Upload results as they arrive in a folder, and write their QC."""

    def log(event: dict[str, Any]) -> None:
        what = (
            f"{event['run']} is stored, and its verdict is {event['status']}."
            if event["run"]
            else f"{event['status']}:"
        )
        print(
            printable(f"{datetime.now():%Y-%m-%d %H:%M:%S}  {Path(event['file']).name}: {what} {event['message']}"),
            flush=True,
        )

    say(f"Watching {folder}." + " Ctrl+C ends it." * (not once))
    with suppress(KeyboardInterrupt):
        options: dict[str, Any] = {"reports": reports, "on_warning": on_warning, "settle": settle, "once": once}
        repo.watch(folder, **uploading | options, on_event=log, jobs=jobs, scheduler=scheduler)


def upload_summary(table: "DataFrame", is_dry_run: bool) -> str:
    written = table[table["status"].isin(["loaded", "replaced", "would load", "would replace"])]
    lines, things = [], "run(s)" if "run" in table else "library file(s)"
    if len(written):
        counts = [f"{written[f'n_{what}'].sum():,} {what}" for what in ("precursors", "fragments")]
        if "run" in table:
            fewest, most = written["n_proteins"].min(), written["n_proteins"].max()
            counts.append((f"{most:,}" if fewest == most else f"{fewest:,} to {most:,}") + " proteins a run")
            counts.append(f"{written['n_decoys'].sum():,} decoys")
        lines.append(f"{'Would store' if is_dry_run else 'Stored'} {len(written)} {things}: {', '.join(counts)}.")
    if "run" in table and len(replaced := written[written["n_precursors_before"].notna()]):
        changes = [
            f"{replaced[f'n_{what}_before'].sum():,} {what} before and {replaced[f'n_{what}'].sum():,} after"
            for what in ("precursors", "fragments")
        ]
        lines.append(f"Of these, {len(replaced)} replace stored run(s): {', '.join(changes)}.")
    if n_unchanged := table["status"].isin(["unchanged", "duplicate"]).sum():
        lines.append(f"{n_unchanged} {things} are already stored, and stay unchanged.")
    judged = table[~table["status"].isin(["unchanged", "duplicate"])]
    if dropped := sum(map(Counter, judged["dropped"]), Counter[str]()):
        lines += ["Rows dropped:", *(f"{count:>12,}  {reason}" for reason, count in dropped.most_common())]
    elif len(written):
        lines.append("No rows were dropped.")
    return "\n".join(lines)


@app.command()
@with_shared_options
def remove(
    repo: "ionrepo.Repository",
    output: Output,
    runs: Annotated[list[str] | None, Argument(metavar="[RUN]...", help="Exact names.")] = None,
    run: Annotated[list[str] | None, Option("--run", metavar="NAME", help="The same as RUN.")] = None,
    experiment: Annotated[list[str] | None, name_option("Remove all runs of this experiment.")] = None,
    library: Annotated[list[str] | None, name_option("Remove this spectral library instead.")] = None,
    yes: Annotated[bool, Option("--yes", "-y", help="Do not ask first. Only a terminal is asked.")] = False,
) -> None:
    """Take runs, an experiment or a library out, whole."""
    names, asks = [*(runs or []), *(run or [])], not yes and can_ask()
    if bool(names or experiment) == bool(library):
        raise typer.BadParameter("Name the runs to remove, or an --experiment, or a --library.")
    if library:
        if asks and set(library) <= set((stored := repo.libraries())["library"]):
            _confirm_removal(stored[stored["library"].isin(library)], "library", "library file(s)")
        output.show(repo.remove_library(library), layouts.LIBRARIES)
        return
    if asks:
        _confirm_removal(going := repo._runs_named(names, experiment or []), "run", "run(s)")
        names = going["run"].tolist()  # and none that arrived while the question stood
    table = repo.remove(names, experiment=experiment)
    output.show(table, layouts.RUNS)
    say(f"Removed {len(table)} run(s).")


def _confirm_removal(going: "DataFrame", name_column: str, things: str) -> None:
    names = ", ".join(going[name_column][:_LISTED]) + f" and {len(going) - _LISTED:,} more" * (len(going) > _LISTED)
    say(f"This removes {len(going):,} {things} with {going['n_precursors'].sum():,} precursors: {names}.")
    if not confirms("It cannot be undone. Go on?"):
        say("Nothing was removed.")
        raise typer.Exit(1)


@app.command()
@with_shared_options
def edit(
    repo: "ionrepo.Repository",
    output: Output,
    runs: Annotated[list[str] | None, Argument(metavar="[RUN]...", help="* stands for any text.")] = None,
    samples: Annotated[Path | None, Option(metavar="SHEET", help="Take the corrections from a sample sheet.")] = None,
    organism: Annotated[str | None, name_option("The new organism.")] = None,
    tissue: Annotated[str | None, name_option("The new tissue.")] = None,
    experiment: Annotated[str | None, name_option("The new experiment.")] = None,
    laboratory: Annotated[str | None, name_option("The new laboratory.")] = None,
    instrument: Annotated[str | None, name_option("The new instrument.")] = None,
    condition: Annotated[str | None, name_option("The new condition.")] = None,
    sample: Annotated[str | None, name_option("The sample that it is a fraction or a repeat of.")] = None,
    fraction: Annotated[str | None, name_option("Which fraction it is.")] = None,
    attribute: Annotated[list[str] | None, Option(metavar="NAME=VALUE", help="A further column. Repeatable.")] = None,
    clear: Annotated[list[str] | None, name_option("Empty this field or further column. Repeatable.")] = None,
) -> None:
    """Correct runs' metadata without uploading them again."""
    table = repo.edit(
        runs,
        samples=samples,
        organism=organism,
        tissue=tissue,
        experiment=experiment,
        laboratory=laboratory,
        instrument=instrument,
        condition=condition,
        sample=sample,
        fraction=fraction,
        attributes=as_pairs(attribute, "--attribute"),
        clear=clear,
    )
    output.show(table, layouts.METADATA)
    say(f"Changed {len(table)} run(s).")


@app.command()
@with_shared_options
def refresh(
    repo: "ionrepo.Repository",
    output: Output,
    filters: Filters,
    fasta: Annotated[
        Path | None, Option(metavar="FILE", help="Regroup the runs that it fits, or those selected.")
    ] = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Derive groups, amounts, times and QC again from what is stored."""
    with progress_bar() as progress:
        table = repo.refresh(fasta=fasta, jobs=jobs, scheduler=scheduler, progress=progress, **filters)
    output.show(table)
