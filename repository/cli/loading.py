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
from ionrepo.cli.options import with_shared_options
from ionrepo.cli.output import Output
from ionrepo.cli.terminal import progress_bar, say

if TYPE_CHECKING:
    from pandas import DataFrame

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
    organism: Annotated[str | None, _name("Required. As in mouse, 'Mus musculus' or 10090.")] = None,
    tissue: Annotated[str | None, _name("Required. As in liver, BTO:0000759 or unknown.")] = None,
    experiment: Annotated[str | None, _name("Default: the name of the zip, folder or file.")] = None,
    laboratory: Annotated[str | None, _name("Who acquired the runs.")] = None,
    instrument: Annotated[str | None, _name("f1 is pooled only within one. Default: from the search log.")] = None,
    condition: Annotated[str | None, _name("The experimental condition.")] = None,
    standard: Annotated[str | None, Option(metavar="ACCESSION=FMOL", help="A spiked protein, for fmol.")] = None,
    max_q: Annotated[float, Option(min=0, max=1, metavar="Q", help="Highest run-level q-value to keep.")] = 0.01,
    max_fpr: Annotated[
        float, Option(min=0, max=100, metavar="PERCENT", help="PLGS: highest protein false-positive rate to keep.")
    ] = 4.0,
    prefix: Annotated[str, Option(metavar="TEXT", help="Put this before each run's name.", show_default=False)] = "",
    decimal: Annotated[Decimal | None, Option(help="The decimal mark, where a file leaves it open.")] = None,
    replace: Annotated[bool, Option("--replace", help="Overwrite stored runs of the same name.")] = False,
    dry_run: Annotated[bool, Option("--dry-run", help="Read and check everything, and store nothing.")] = False,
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
            standard=standard,
            max_q=max_q,
            max_fpr=max_fpr,
            prefix=prefix,
            decimal=decimal.value if decimal else None,
            replace=replace,
            dry_run=dry_run,
            progress=progress,
        )
    output.show(table, layouts.UPLOAD)
    (print if output.is_for_reading else say)("\n" * output.is_for_reading + upload_summary(table, dry_run))


def upload_summary(table: "DataFrame", is_dry_run: bool) -> str:
    written = table[table["status"].isin(["loaded", "replaced", "would load", "would replace"])]
    lines = []
    if len(written):
        counts = ", ".join(f"{written[f'n_{what}'].sum():,} {what}" for what in ("precursors", "fragments"))
        fewest, most = written["n_proteins"].min(), written["n_proteins"].max()
        proteins = f"{most:,}" if fewest == most else f"{fewest:,} to {most:,}"
        lines.append(
            f"{'Would store' if is_dry_run else 'Stored'} {len(written)} run(s): {counts}, "
            f"{proteins} proteins a run, and {written['n_decoys'].sum():,} decoys."
        )
    if n_unchanged := table["status"].isin(["unchanged", "duplicate"]).sum():
        lines.append(f"{n_unchanged} run(s) are already stored with the same content, and stay unchanged.")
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
) -> None:
    """Take runs or an experiment out, whole."""
    if not (runs or run or experiment):
        raise typer.BadParameter("Name the runs to remove, or an --experiment.")
    table = repo.remove([*(runs or []), *(run or [])], experiment=experiment)
    output.show(table, layouts.RUNS)
    say(f"Removed {len(table)} run(s).")


@app.command()
@with_shared_options
def refresh(repo: "ionrepo.Repository", output: Output) -> None:
    """Align all runs' retention times to today's consensus."""
    with progress_bar() as progress:
        table = repo.refresh(progress=progress)
    output.show(table)
