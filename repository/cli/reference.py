"""`ionrepo reference`: ontologies, sequences, complexes and pathways."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import ionrepo
from ionrepo.cli import layouts
from ionrepo.cli.commands import with_shared_options
from ionrepo.cli.output import Output
from ionrepo.cli.terminal import progress_bar

app = typer.Typer(help="Load and look at reference data.", no_args_is_help=True)


@app.command()
@with_shared_options
def load(
    repo: "ionrepo.Repository",
    output: Output,
    files: Annotated[list[Path], Argument(metavar="FILE...")],
    contaminants: Annotated[bool, Option("--contaminants", help="Mark a FASTA's proteins as contaminants.")] = False,
) -> None:
    """Load bto.obo, NCBI's taxdump, FASTA, UniProt idmapping, Complex Portal tables, GMT or UniProt2Reactome."""
    with progress_bar() as progress:
        table = repo.reference_load(files, contaminants=contaminants, progress=progress)
    output.show(table, layouts.REFERENCE_FILES)


@app.command()
@with_shared_options
def fetch(
    repo: "ionrepo.Repository",
    output: Output,
    what: Annotated[
        list[str], Argument(metavar="WHAT...", help="tissues, taxonomy, pathways, fasta, idmapping or complexes.")
    ],
    organism: Annotated[list[str] | None, Option(metavar="NAME", help="For the last three. Repeatable.")] = None,
    mirror: Annotated[str | None, Option(metavar="URL", help="Take the files from this address instead.")] = None,
) -> None:
    """Download reference data from its publishers, and load it."""
    with progress_bar() as progress:
        table = repo.reference_fetch(what, organism=organism, mirror=mirror, progress=progress)
    output.show(table, layouts.REFERENCE_FILES)


@app.command("list")
@with_shared_options
def list_files(repo: "ionrepo.Repository", output: Output) -> None:
    """List the reference files that have been loaded."""
    output.show(repo.reference_list(), layouts.REFERENCE_FILES)


@app.command()
@with_shared_options
def show(
    repo: "ionrepo.Repository", output: Output, proteins: Annotated[list[str], Argument(metavar="PROTEIN...")]
) -> None:
    """Show a protein in every species, and the proteins with an identical sequence."""
    output.show(repo.reference_show(proteins), layouts.PROTEIN_ENTRIES)
