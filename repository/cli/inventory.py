"""How the commands about what the repository holds show their answers."""

import sys
from dataclasses import replace
from typing import TYPE_CHECKING

from ionrepo.api import Repository
from ionrepo.cli.commands import Call, presents, shown_as
from ionrepo.cli.tables import MORE_COLUMNS, Layout
from ionrepo.cli.terminal import say
from ionrepo.reports.outputs import require_output

if TYPE_CHECKING:
    from pandas import DataFrame

RUNS = Layout(
    {
        "run": "run",
        "organism": "organism",
        "tissue": "tissue",
        "software": "software",
        "n_precursors": "precursors",
        "n_fragments": "fragments",
        "n_proteins": "proteins",
    },
    sections=lambda row: f"Study {row.study}",
    footer=MORE_COLUMNS,
)
_HOLDINGS = Layout(
    {
        "organism": "organism",
        "tissue": "tissue",
        "n_runs": "runs",
        "n_experiments": "experiments",
        "n_precursors": "precursors",
        "n_fragments": "fragments",
    }
)
_HITS = Layout({"kind": "kind", "name": "name", "detail": "detail"})
_REPLICATION = {f"share_{n_runs}_runs": f"in {n_runs}+\nruns" for n_runs in (2, 3, 5, 10)}
_STATS = Layout(
    {"kind": "", "n_distinct": "distinct", "n_observations": "observations"} | _REPLICATION,
    percent=tuple(_REPLICATION),
    sections=lambda row: "" if row.kind == row.item else row.item,
)
_KINDS_IN_ORDER = [
    "",
    "target",
    "confident",
    "target beside decoys",
    "decoy",
    "confident beside decoys",
    "confident decoy",
]
_VARIATION = Layout(
    {
        "ratio": "ratio",
        "scope": "scope",
        "n_compared": "compared",
        "median_cv": "median CV",
        "best_tenth_cv": "best tenth",
        "worst_tenth_cv": "worst tenth",
        "paper_cv": "paper",
    },
    percent=("median_cv", "best_tenth_cv", "worst_tenth_cv", "paper_cv"),
    footer="paper: the median CVs of Thalassinos et al. (2012), from 207 PLGS runs.",
)


@presents(Repository.runs)
def runs(call: Call) -> None:
    table = call.table()
    call.output.show(table.sort_values("study", kind="stable") if call.output.is_for_reading else table, RUNS)


shown_as(Repository.holdings, _HOLDINGS)


@presents(Repository.find)
def find(call: Call) -> None:
    hits = call.table()
    call.output.show(hits, _HITS)
    for kind, listed in hits.groupby("kind", sort=False) if len(hits) else ():
        n_matching = listed["n_matching"].iloc[0]
        if n_matching > len(listed):
            say(f"Only {len(listed)} of {n_matching:,} hits of the kind {kind} are listed. Type more of the name.")


@presents(Repository.stats)
def stats(call: Call) -> None:
    table = call.table()
    if call.arguments["variation"]:
        call.output.show(table, _VARIATION)
    elif call.output.format == "table":
        call.output.show(*stats_to_read(table))
    else:
        call.output.show(table)


def stats_to_read(stats: "DataFrame") -> tuple["DataFrame", Layout]:
    """Return the rows of `stats` to show, with each item's together, and a layout that has the notes below them."""
    kinds = stats["kind"].fillna("")
    notes = stats["note"].fillna("")
    is_uncounted = stats["n_distinct"].isna()  # decoys that no run exports; the note says so in place of the count
    where_decoys_are = notes.mask(is_uncounted, "")[kinds == "decoy"].iloc[0]
    only_some_have_decoys = bool(where_decoys_are)

    footer = []
    if only_some_have_decoys:
        footer.append(f"Decoys, and the targets beside them, are counted {where_decoys_are}.")
    confident = stats[(stats["item"] == "protein groups") & (kinds == "confident")].iloc[0].dropna()
    if "false_share" in confident:
        footer.append(f"An estimated {confident['false_share']:.1%} of the confident protein groups are false.")
    if "note" in confident:
        footer.append(f"{confident['note']}.")

    shown = stats.assign(
        kind=stats["kind"].fillna(stats["item"]),
        n_distinct=stats["n_distinct"].astype(object).mask(is_uncounted, notes),
    )
    items = list(stats["item"].unique())
    place = stats["item"].map(items.index) * len(_KINDS_IN_ORDER) + kinds.map(_KINDS_IN_ORDER.index)
    if not only_some_have_decoys:  # the rows "beside decoys" would only repeat others
        place = place[~kinds.str.contains("beside")]
    return shown.loc[place.sort_values().index], replace(_STATS, footer="\n".join(footer))


@presents(Repository.sql)
def sql(call: Call) -> None:
    query = call.arguments["query"]
    if query == "-":
        require_output(call.output.file, "/dev/stdin")
        query = sys.stdin.read()
    call.output.show(call.answer(query=query))
