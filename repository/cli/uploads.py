"""The commands that change a repository."""

from collections import Counter
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

import ionrepo
from ionrepo.cli import layouts
from ionrepo.cli.demo import demo
from ionrepo.cli.options import Filters, Jobs, Scheduler, with_shared_options
from ionrepo.cli.output import Output
from ionrepo.cli.terminal import can_ask, confirms, progress_bar, say

if TYPE_CHECKING:
    from pandas import DataFrame

_LISTED = 20  # names in a question
app = typer.Typer()
app.command()(with_shared_options(demo))


class Decimal(StrEnum):
    point = "point"
    comma = "comma"


def _name(help_text: str) -> typer.models.OptionInfo:
    return Option(metavar="NAME", help=help_text)


@app.command()
@with_shared_options
def upload(
    repo: "ionrepo.Repository",
    output: Output,
    paths: Annotated[list[Path], Argument(metavar="PATH...", help="Result files, folders or zips.")],
    organism: Annotated[
        str | None, _name("Required, unless a sheet gives it. As in mouse, 'Mus musculus' or 10090.")
    ] = None,
    tissue: Annotated[
        str | None, _name("Required, unless a sheet gives it. As in liver, BTO:0000759 or unknown.")
    ] = None,
    experiment: Annotated[str | None, _name("Default: the name of the zip, folder or file.")] = None,
    laboratory: Annotated[str | None, _name("Who acquired the runs.")] = None,
    instrument: Annotated[str | None, _name("f1 is pooled only within one. Default: from the search log.")] = None,
    condition: Annotated[str | None, _name("The experimental condition.")] = None,
    samples: Annotated[Path | None, Option(metavar="SHEET", help="SDRF, or a table with a row per run.")] = None,
    fasta: Annotated[Path | None, Option(metavar="FILE", help="Assign peptides to all their proteins in it.")] = None,
    column: Annotated[
        list[str] | None, Option(metavar="OURS=THEIRS", help="Read any table as the plain format. Repeatable.")
    ] = None,
    library: Annotated[bool, Option("--library", help="The files are spectral libraries, not runs.")] = False,
    standard: Annotated[str | None, Option(metavar="ACCESSION=FMOL", help="A spiked protein, for fmol.")] = None,
    max_q: Annotated[float, Option(min=0, max=1, metavar="Q", help="Highest run-level q-value to keep.")] = 0.01,
    max_fpr: Annotated[
        float, Option(min=0, max=100, metavar="PERCENT", help="PLGS: highest protein false-positive rate to keep.")
    ] = 4.0,
    prefix: Annotated[str, Option(metavar="TEXT", help="Put this before each run's name.", show_default=False)] = "",
    decimal: Annotated[Decimal | None, Option(help="The decimal mark, where a file leaves it open.")] = None,
    replace: Annotated[bool, Option("--replace", help="Overwrite stored runs of the same name.")] = False,
    dry_run: Annotated[bool, Option("--dry-run", help="Read and check everything, and store nothing.")] = False,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Load search results."""
    with progress_bar() as progress:
        table = repo.upload(
            paths,
            organism=organism,
            tissue=tissue,
            experiment=experiment,
            laboratory=laboratory,
            instrument=instrument,
            condition=condition,
            samples=samples,
            fasta=fasta,
            columns=_pairs(column, "--column"),
            library=library,
            standard=standard,
            max_q=max_q,
            max_fpr=max_fpr,
            prefix=prefix,
            decimal=decimal.value if decimal else None,
            replace=replace,
            dry_run=dry_run,
            jobs=jobs,
            scheduler=scheduler,
            progress=progress,
        )
    output.show(table, layouts.LIBRARY_UPLOAD if library else layouts.UPLOAD)
    (print if output.is_for_reading else say)("\n" * output.is_for_reading + upload_summary(table, dry_run))


def _pairs(given: list[str] | None, option: str) -> dict[str, str]:
    pairs = [[part.strip() for part in text.partition("=")] for text in given or []]
    if not all(all(pair) for pair in pairs) or len({name for name, _, _ in pairs}) < len(pairs):
        raise typer.BadParameter("Write each as NAME=VALUE, and each name once.", param_hint=option)
    return {name: value for name, _, value in pairs}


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
    experiment: Annotated[list[str] | None, _name("Remove all runs of this experiment.")] = None,
    library: Annotated[list[str] | None, _name("Remove this spectral library instead.")] = None,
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
    organism: Annotated[str | None, _name("The new organism.")] = None,
    tissue: Annotated[str | None, _name("The new tissue.")] = None,
    experiment: Annotated[str | None, _name("The new experiment.")] = None,
    laboratory: Annotated[str | None, _name("The new laboratory.")] = None,
    instrument: Annotated[str | None, _name("The new instrument.")] = None,
    condition: Annotated[str | None, _name("The new condition.")] = None,
    sample: Annotated[str | None, _name("The sample that the run is a fraction of.")] = None,
    fraction: Annotated[str | None, _name("Which fraction it is.")] = None,
    attribute: Annotated[list[str] | None, Option(metavar="NAME=VALUE", help="A further column. Repeatable.")] = None,
    clear: Annotated[list[str] | None, _name("Empty this field or further column. Repeatable.")] = None,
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
        attributes=_pairs(attribute, "--attribute"),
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
