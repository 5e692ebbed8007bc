"""How the commands about amounts show their answers."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from ionrepo.api import Repository
from ionrepo.cli.commands import Call, presents, shown_as
from ionrepo.cli.tables import Layout, channel_suffix
from ionrepo.cli.terminal import printable
from ionrepo.reports.tables import grouping_of, has_several_studies

if TYPE_CHECKING:
    from pandas import DataFrame

# These two limit the rows of a comparison in a terminal.
_MOST_TESTED = 30
_MOST_ONE_SIDED = 10
_MOST_PROTEINS = 200
_SIGNIFICANT_Q = 0.05

_PROTEINS = Layout(
    {
        "protein_group": "group",
        "genes": "genes",
        "n_runs": "runs",
        "n_peptides": "most peptides",
        "molar_fraction": "mean P1",
    },
    hide_empty=("genes",),
)
_PEPTIDES = Layout(
    {
        "peptidoform": "peptidoform",
        "channel": "channel",
        "first_residue": "from",
        "last_residue": "to",
        "n_runs": "runs",
        "p1_mean": "p1",
        "p1_cv": "CV",
        "share_mean": "its share",
    },
    percent=("p1_cv", "share_mean"),
    sections=lambda row: f"{row.protein} ({row.organism}, {row.relation}), in {row.n_runs_protein} run(s)",
    hide_empty=("channel", "first_residue", "last_residue"),
)
_SPLITS = Layout(
    {"protein_group": "group", "genes": "genes", "n_runs": "runs", "share_mean": "share", "share_sd": "SD"},
    percent=("share_mean", "share_sd"),
    sections=lambda row: f"{row.peptidoform}{channel_suffix(row)}",
)
_COVERAGE = Layout(
    {"accession": "accession", "length": "residues", "n_residues_seen": "seen", "coverage": "coverage"},
    percent=("coverage",),
)
_COMPARISON = Layout(
    {
        "protein_group": "group",
        "genes": "genes",
        "channel": "channel",
        "log2_ratio": "log2 A/B",
        "log2_ratio_low": "95% from",
        "log2_ratio_high": "to",
        "q_value": "q",
        "n_a": "in A",
        "n_b": "in B",
        "n_peptides": "peptides",
    },
    sections=lambda row: row.status if row.status.startswith("only") else "",
    hide_empty=("genes", "channel"),
)


@presents(Repository.proteins)
def proteins(call: Call) -> None:
    call.output.show_first(call.table(), _PROTEINS, _MOST_PROTEINS)


@presents(Repository.abundance)
def abundance(call: Call) -> None:
    table = call.table()
    group = grouping_of(table)
    if call.arguments["per_run"]:
        columns = {
            "run": "run",
            group: group,
            "molar_fraction": "P1",
            "normalized": "normalized",
            "amount_fmol": "fmol",
            "n_peptides": "peptides",
        }
    else:
        columns = {
            group: group,
            "n_runs": "seen in",
            "n_runs_tissue": "of runs",
            "molar_fraction": "P1",
            "molar_fraction_sd": "SD",
            "normalized": "normalized",
            "normalized_sd": "SD",
            "amount_fmol": "fmol",
            "amount_fmol_sd": "SD",
        }
    is_by_study = has_several_studies(table)

    def heading(row: Any) -> str:
        study = f", study {row.study}" if is_by_study else ""
        return f"{row.protein} in {row.organism}{study}{channel_suffix(row)}"

    layout = Layout(
        columns,
        sections=heading,
        hide_empty=("normalized", "normalized_sd", "amount_fmol", "amount_fmol_sd"),
    )
    call.output.show(table, layout)


@presents(Repository.stoichiometry)
def stoichiometry(call: Call) -> None:
    table = call.table()
    is_assembly = "proteins" not in call.arguments
    call.output.show(table, stoichiometry_layout(table, is_assembly=is_assembly, per_run=call.arguments["per_run"]))


def stoichiometry_layout(table: "DataFrame", *, is_assembly: bool, per_run: bool = False) -> Layout:
    """Return the layout for ratios of named proteins, or of the members of a complex or a pathway."""
    ratio = {"ratio": "ratio", "ratio_low": "95% from", "ratio_high": "to"}
    amount = {"molar_fraction": "P1", "n_peptides": "peptides"}
    if per_run:
        columns = {"protein": "protein", "protein_group": "group"} | ratio | amount
    elif is_assembly:
        expected = {"ratio_sd": "SD", "expected_ratio": "expected", "n_peptides": "peptides", "is_seen": "seen"}
        columns = {"protein": "protein", "genes": "genes", "n_runs": "runs"} | ratio | expected
    else:
        spread = {"ratio_sd": "SD", "normalized": "normalized"}
        columns = {"protein": "protein", "protein_group": "group", "n_runs": "runs"} | ratio | spread | amount
    group = grouping_of(table)

    is_by_study = has_several_studies(table)

    def heading(row: Any) -> str:
        study = [f"study {row.study}"] if is_by_study else []
        where = row.run if per_run else ", ".join(dict.fromkeys([row.organism, *study, getattr(row, group)]))
        return f"{where}{channel_suffix(row)}: relative to {row.reference}"

    return Layout(columns, sections=heading, hide_empty=("genes", "expected_ratio", "ratio_low", "ratio_high"))


@presents(Repository.compare)
def compare(call: Call) -> None:
    table = call.table()
    if not call.output.is_for_reading:
        call.output.show(table)
        return
    shown = _leading_rows(table)
    call.output.show(shown, replace(_COMPARISON, footer=printable(_comparison_summary(table, len(shown)))))


def _leading_rows(comparison: "DataFrame") -> "DataFrame":
    """Return the first tested proteins, and then those that one side lacks and the other has most often."""
    tested = comparison.dropna(subset="log2_ratio").head(_MOST_TESTED)
    one_sided = comparison[comparison["status"].str.startswith("only")]
    n_samples = one_sided["n_a"] + one_sided["n_b"]
    most_often_first = one_sided.loc[(-n_samples).sort_values(kind="stable").index]
    leading = most_often_first.groupby("status").head(_MOST_ONE_SIDED).sort_values("status", kind="stable")
    return comparison.loc[[*tested.index, *leading.index]]


def _comparison_summary(comparison: "DataFrame", n_shown: int) -> str:
    first = comparison.iloc[0]
    counts = comparison["status"].value_counts()
    n_significant = (comparison["q_value"] <= _SIGNIFICANT_Q).sum()
    return (
        f"A is {first.a}, with {first.n_samples_a} sample(s), and B is {first.b}, with {first.n_samples_b}. Of "
        f"{counts.get('tested', 0):,} tested protein groups, {n_significant:,} have q <= {_SIGNIFICANT_Q}. "
        f"{counts.get('only in A', 0):,} were seen only in A, and {counts.get('only in B', 0):,} only in B. "
        f"{n_shown:,} of {len(comparison):,} rows are shown; -o FILE.csv writes all, and -o FILE.svg draws them."
    )


@presents(Repository.peptides)
def peptides(call: Call) -> None:
    call.output.show(call.answer(), _SPLITS if call.arguments["splits"] else _PEPTIDES)


shown_as(Repository.coverage, _COVERAGE)
