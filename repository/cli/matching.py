"""How the command that matches a sample shows its answer."""

from typing import TYPE_CHECKING, Annotated

from typer import Option

from ionrepo.api import Repository
from ionrepo.cli.commands import Call, presents
from ionrepo.cli.tables import MORE_COLUMNS, Layout
from ionrepo.cli.terminal import say

if TYPE_CHECKING:
    pass

_MOST_SHOWN = 200
_PROTEINS = Layout(
    {
        "protein": "protein",
        "genes": "genes",
        "status": "status",
        "q_value": "q",
        "n_peptides_found": "peptides",
        "n_ions_found": "ions",
        "n_ions": "of",
        "agreement": "agreement",
        "n_companions_present": "companions",
    },
    sections=lambda row: f"Sample {row.sample}",
    hide_empty=("genes",),
    footer=MORE_COLUMNS,
)
_PRECURSORS = Layout(
    {
        "protein": "protein",
        "peptidoform": "peptidoform",
        "charge": "z",
        "status": "status",
        "q_value": "q",
        "rt_min": "minute",
        "area": "area",
        "agreement": "agreement",
        "mass_error_ppm": "ppm",
    },
    sections=_PROTEINS.sections,
    footer=MORE_COLUMNS,
)


@presents(Repository.match)
def match(
    call: Call,
    protein: Annotated[list[str] | None, Option("--protein", metavar="NAME", help="The same as PROTEIN.")] = None,
) -> None:
    table = call.table(proteins=call.arguments.get("proteins", []) + (protein or []))
    if call.arguments["per_peptide"]:
        layout = _PRECURSORS
        statuses = ("found", "not found", "not covered")
    else:
        layout = _PROTEINS
        statuses = ("present", "undecided", "absent")
    call.output.show_first(table, layout, _MOST_SHOWN)
    for sample, rows in table.groupby("sample"):
        say(f"{sample}: " + ", ".join(f"{(rows['status'] == status).sum():,} {status}" for status in statuses))
    if call.arguments["upload"]:
        say("What was found is stored, and marked as found with the repository's help.")
