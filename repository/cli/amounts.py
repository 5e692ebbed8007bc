"""How the commands about amounts show their answers."""

from typing import TYPE_CHECKING, Any

from ionrepo.api import Repository
from ionrepo.cli.commands import Call, presents, shown_as
from ionrepo.cli.tables import Layout, channel_suffix
from ionrepo.reports.tables import grouping_of, has_several_studies

if TYPE_CHECKING:
    from pandas import DataFrame

_MOST_PROTEINS = 200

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
    sections=lambda row: (
        f"{row.protein} ({row.organism}, {getattr(row, 'level', row.relation)}), in {row.n_runs_protein} run(s)"
    ),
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


@presents(Repository.peptides)
def peptides(call: Call) -> None:
    call.output.show(call.answer(), _SPLITS if call.arguments["splits"] else _PEPTIDES)


shown_as(Repository.coverage, _COVERAGE)
