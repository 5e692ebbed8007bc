"""The commands that ask."""

import sys
from typing import Annotated, Any

import typer
from typer import Argument, Option

import ionrepo
from ionrepo.cli import layouts
from ionrepo.cli.options import with_shared_options
from ionrepo.cli.output import Output

app = typer.Typer()

Filters = dict[str, Any]
Proteins = Annotated[list[str] | None, Argument(metavar="PROTEIN...", help="Accessions, entry names or genes.")]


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
def stats(repo: "ionrepo.Repository", filters: Filters, output: Output) -> None:
    """Count what is stored, and how often targets and decoys replicate."""
    output.show(repo.stats(**filters), layouts.STATS)


@app.command()
@with_shared_options
def ionmap(
    repo: "ionrepo.Repository",
    filters: Filters,
    output: Output,
    proteins: Proteins = None,
    peptide: Annotated[
        list[str] | None, Option("--peptide", metavar="SEQUENCE", help="Map a peptide instead, as in LVNELTEFAK/2.")
    ] = None,
    peptides: Annotated[int, Option(min=1, metavar="N", help="Peptides per protein.")] = 3,
    fragments: Annotated[int, Option(min=1, metavar="N", help="Fragments per peptide.")] = 3,
    companions: Annotated[int, Option(min=0, metavar="N", help="Add proteins consistently present with it.")] = 0,
    losses: Annotated[bool, Option("--losses", help="Admit fragments with a neutral loss.")] = False,
    unfragmented: Annotated[bool, Option("--unfragmented", help="Admit y-max and b-max.")] = False,
    modified: Annotated[bool, Option("--modified", help="Admit variable modifications.")] = False,
    exclude_unfragmented: Annotated[
        bool, Option("--exclude-unfragmented", help="Take y-max and b-max out of the denominators of f1 and f2.")
    ] = False,
) -> None:
    """Show the ions that identify a protein most reliably."""
    if bool(proteins) == bool(peptide):
        raise typer.BadParameter("Name either proteins or a --peptide.")
    table = repo.ionmap(
        proteins or [],
        peptide=peptide,
        peptides=peptides,
        fragments=fragments,
        companions=companions,
        losses=losses,
        unfragmented=unfragmented,
        modified=modified,
        exclude_unfragmented=exclude_unfragmented,
        **filters,
    )
    output.show(table, layouts.IONMAP)


@app.command()
@with_shared_options
def stoichiometry(
    repo: "ionrepo.Repository",
    filters: Filters,
    output: Output,
    proteins: Proteins = None,
    reference: Annotated[str | None, Option(metavar="PROTEIN", help="What counts as 1. Default: the first.")] = None,
    per_run: Annotated[bool, Option("--per-run", help="A row per run instead of per tissue.")] = False,
) -> None:
    """Show proteins' amounts relative to a reference protein."""
    if not proteins:
        raise typer.BadParameter("Name the proteins.")
    table = repo.stoichiometry(proteins, reference=reference, per_run=per_run, **filters)
    output.show(table, layouts.STOICHIOMETRY_PER_RUN if per_run else layouts.STOICHIOMETRY)


@app.command()
@with_shared_options
def qc(
    repo: "ionrepo.Repository",
    filters: Filters,
    output: Output,
    runs: Annotated[list[str] | None, Argument(metavar="[RUN]...", help="Default: all.")] = None,
) -> None:
    """Show the quality of runs."""
    output.show(repo.qc(runs or [], **filters), layouts.QC)


@app.command()
@with_shared_options
def sql(
    repo: "ionrepo.Repository",
    output: Output,
    query: Annotated[str, Argument(metavar="QUERY", help="One SELECT; - reads it from standard input.")],
) -> None:
    """Run a read-only query on the views (runs, precursors, fragments, peptides, proteins, ...)."""
    output.show(repo.sql(sys.stdin.read() if query == "-" else query))
