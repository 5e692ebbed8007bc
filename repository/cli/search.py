"""How the command that searches raw spectra shows its answer."""

from typing import TYPE_CHECKING

from ionrepo.api import Repository
from ionrepo.cli.commands import Call, presents
from ionrepo.cli.tables import Layout
from ionrepo.cli.terminal import say

if TYPE_CHECKING:
    pass

_MOST_SHOWN = 50
_MATCHES = Layout(
    {
        "scan": "scan",
        "peptidoform": "peptidoform",
        "charge": "charge",
        "is_secondary": "secondary",
        "q_value": "q",
        "andromeda_score": "Andromeda",
        "protein_group": "proteins",
    },
    sections=lambda row: row.run,
)


@presents(Repository.search)
def search(call: Call) -> None:
    table = call.table()
    call.output.show_first(table, _MATCHES, _MOST_SHOWN)
    max_q = call.arguments["max_q"]
    targets = table[~table["is_decoy"]]
    groups = targets["protein_group"]
    summary = (
        f"At q <= {max_q}: {len(targets):,} matches ({targets['is_secondary'].sum():,} secondary), "
        f"{targets['sequence'].nunique():,} peptides, and {groups[targets['protein_q_value'] <= max_q].nunique():,} "
        f"of their {groups.nunique():,} protein groups."
    )
    if call.arguments["upload"]:
        summary += f" Stored as {targets['run'].nunique()} run(s)."
    say(summary)
