"""How the commands that compare show their answers."""

from typing import TYPE_CHECKING

from ionrepo.api import Repository
from ionrepo.cli.commands import Call, presents, shown_as
from ionrepo.cli.tables import Layout
from ionrepo.cli.terminal import printable
from ionrepo.reports.comparison_tables import comparison_headings, comparison_summary

if TYPE_CHECKING:
    from pandas import DataFrame

# These two limit the rows of a comparison in a terminal.
_MOST_TESTED = 30
_MOST_ONE_SIDED = 10
_SAVED = Layout(
    {
        "comparison": "name",
        "a": "A",
        "b": "B",
        "level": "level",
        "n_runs": "runs",
        "saved_by": "by",
        "saved_at": "saved",
    }
)
_CHANGES = Layout(
    {"changed_at": "when", "changed_by": "who", "action": "what", "run": "run", "study": "study", "details": "details"},
    hide_empty=("details",),
)
_MOST_CHANGES = 100


@presents(Repository.compare)
def compare(call: Call) -> None:
    _show(call, call.table())


@presents(Repository.repeat_comparison)
def repeat_comparison(call: Call) -> None:
    table = call.table()
    _show(
        call, table, "" if table["has_changed"].any() else " Its data and results are as they were when it was saved."
    )


@presents(Repository.changes)
def changes(call: Call) -> None:
    call.output.show_first(call.table(), _CHANGES, _MOST_CHANGES)


def _show(call: Call, table: "DataFrame", remark: str = "") -> None:
    if not call.output.is_for_reading:
        call.output.show(table)
        return
    shown = _leading_rows(table)
    if "is_discordant" in shown:
        shown = shown.assign(is_discordant=shown["is_discordant"].map({True: "yes"}))
    footer = (
        f"{comparison_summary(table)}{remark} "
        f"{len(shown):,} of {len(table):,} rows are shown; -o FILE.csv writes all, and -o FILE.svg draws them."
    )
    headings = comparison_headings(table)
    layout = Layout(
        headings,
        sections=lambda row: row.status if row.status.startswith("only in") else "",
        hide_empty=tuple(headings),
        footer=printable(footer),
    )
    call.output.show(shown, layout)


def _leading_rows(comparison: "DataFrame") -> "DataFrame":
    """Return the first rows with a ratio, and then those that one side lacks and the other has most surely."""
    with_ratio = comparison.dropna(subset="log2_ratio").head(_MOST_TESTED)
    one_sided = comparison[comparison["status"].isin(["only in A", "only in B"])]
    if one_sided.empty:
        return with_ratio
    leading = (
        one_sided.sort_values(["status", "detection_p_value"], kind="stable").groupby("status").head(_MOST_ONE_SIDED)
    )
    shown = comparison.loc[[*with_ratio.index, *leading.index]]
    return shown.assign(q_value=shown["q_value"].fillna(leading["detection_q_value"]))


shown_as(Repository.comparisons, _SAVED)
shown_as(Repository.remove_comparison, _SAVED)
