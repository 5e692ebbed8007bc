"""The commands that ask about amounts."""

from typing import Annotated

import typer
from typer import Argument, Option

import ionrepo
from ionrepo.cli import layouts
from ionrepo.cli.commands import AmountMethod, Filters, Proteins, Unconfident, with_shared_options
from ionrepo.cli.output import Output

app = typer.Typer()
PerRun = Annotated[bool, Option("--per-run", help="A row per run instead of per tissue.")]
By = Annotated[str, Option(metavar="COLUMN", help="tissue, condition, experiment, or a column of the sample sheet.")]
SomeProteins = Annotated[list[str], Argument(metavar="PROTEIN...", help="Accessions, entry names or genes.")]


@app.command()
@with_shared_options
def stoichiometry(
    repo: "ionrepo.Repository",
    filters: Filters,
    drawn: Output,
    proteins: Proteins = None,
    reference: Annotated[str | None, Option(metavar="PROTEIN", help="What counts as 1. Default: the first.")] = None,
    complex: Annotated[str | None, Option(metavar="NAME|ID", help="The subunits of this loaded complex.")] = None,
    pathway: Annotated[str | None, Option(metavar="NAME|ID", help="The members of this loaded pathway.")] = None,
    method: AmountMethod = "hi3",
    by: By = "tissue",
    per_run: PerRun = False,
    include_unconfident: Unconfident = False,
) -> None:
    """Show proteins' amounts relative to a reference protein."""
    if sum(map(bool, (proteins, complex, pathway))) != 1:
        raise typer.BadParameter("Name either proteins, a --complex or a --pathway.")
    table = repo.stoichiometry(
        proteins or [],
        reference=reference,
        complex=complex,
        pathway=pathway,
        method=method,
        by=by,
        per_run=per_run,
        include_unconfident=include_unconfident,
        output=drawn.picture,
        **filters,
    )
    drawn.show(table, layouts.stoichiometry(table, is_assembly=not proteins, per_run=per_run))


@app.command()
@with_shared_options
def abundance(
    repo: "ionrepo.Repository",
    filters: Filters,
    drawn: Output,
    proteins: SomeProteins,
    normalize: Annotated[bool, Option("--normalize", help="Add P1 normalized on the proteins of all runs.")] = False,
    method: AmountMethod = "hi3",
    by: By = "tissue",
    per_run: PerRun = False,
    include_unconfident: Unconfident = False,
) -> None:
    """Show proteins' P1 and fmol across tissues and species."""
    table = repo.abundance(
        proteins,
        normalize=normalize,
        method=method,
        by=by,
        per_run=per_run,
        include_unconfident=include_unconfident,
        output=drawn.picture,
        **filters,
    )
    drawn.show(table, layouts.abundance(table))


@app.command()
@with_shared_options
def compare(
    repo: "ionrepo.Repository",
    filters: Filters,
    drawn: Output,
    a: Annotated[str, Argument(metavar="A", help="The condition in the ratio's numerator.")],
    b: Annotated[str, Argument(metavar="B", help="The one that it is compared with.")],
    by: By = "condition",
    normalize: Annotated[bool, Option(help="Take most proteins to be unchanged.")] = True,
    include_unconfident: Unconfident = False,
) -> None:
    """Test which proteins differ between two conditions."""
    table = repo.compare(
        a, b, by=by, normalize=normalize, include_unconfident=include_unconfident, output=drawn.picture, **filters
    )
    drawn.show(*layouts.comparison_to_read(table) if drawn.is_for_reading else (table,))


@app.command()
@with_shared_options
def peptides(
    repo: "ionrepo.Repository",
    filters: Filters,
    drawn: Output,
    proteins: SomeProteins,
    relatives: Annotated[bool, Option(help="Add those of its isoforms and orthologues.")] = True,
    splits: Annotated[bool, Option("--splits", help="Show how each shared peptide was split instead.")] = False,
    include_unconfident: Unconfident = False,
) -> None:
    """Show a protein's peptides along its sequence, with p1."""
    table = repo.peptides(
        proteins,
        relatives=relatives,
        splits=splits,
        include_unconfident=include_unconfident,
        output=drawn.picture,
        **filters,
    )
    drawn.show(table, layouts.SPLITS if splits else layouts.PEPTIDES)
