"""How a comparison's table reads, in a terminal and on a page."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pandas import DataFrame

SIGNIFICANT_Q = 0.05
_HEADINGS = {
    "assembly": "name",
    "identifier": "identifier",
    "protein_group": "protein",
    "genes": "genes",
    "site": "site",
    "modification": "modification",
    "peptidoform": "peptide",
    "charge": "z",
    "channel": "channel",
    "log2_ratio": "log2 A/B",
    "log2_ratio_low": "95% from",
    "log2_ratio_high": "to",
    "q_value": "q",
    "f_q_value": "q of all groups",
    "adjusted_log2_ratio": "less protein",
    "adjusted_q_value": "its q",
    "n_a": "in A",
    "n_b": "in B",
    "n_peptides": "peptides",
    "is_discordant": "discordant",
    "n_tested": "members",
    "subunits_q_value": "q of their ratios",
    "farthest_member": "farthest",
    "farthest_log2_deviation": "by log2",
}
# The plural of what a row is, by the first of these columns that the table has.
_ITEMS = {
    "assembly": "complexes or pathways",
    "site": "sites",
    "charge": "precursors",
    "peptidoform": "peptides",
    "protein_group": "protein groups",
}


def comparison_headings(table: "DataFrame") -> dict[str, str]:
    """Return the headings of those columns of the table that a reader wants to see first."""
    return {name: heading for name, heading in _HEADINGS.items() if name in table}


def comparison_summary(table: "DataFrame") -> str:
    """Return a few sentences on the design, and on how many rows differ or have no test."""
    first = table.iloc[0]
    counts = table["status"].value_counts()
    items = next(items for column, items in _ITEMS.items() if column in table)

    def n_significant(column: str) -> str:
        return f"{(table[column] <= SIGNIFICANT_Q).sum():,}"

    sentences = [f"A is {first.a}, with {first.n_samples_a} sample(s), and B is {first.b}, with {first.n_samples_b}."]
    if isinstance(first.blocks, str):
        sentences.append(f"The test allows for these blocks: {first.blocks}.")
    sentences.append(
        f"Of {counts.get('tested', 0):,} tested {items}, {n_significant('q_value')} have q <= {SIGNIFICANT_Q}."
    )
    if "f_q_value" in table:
        sentences.append(f"{n_significant('f_q_value')} differ among all groups.")
    if "subunits_q_value" in table:
        sentences.append(f"In {n_significant('subunits_q_value')}, the members' ratios change.")
    if "only in A" in counts or "only in B" in counts:
        sentences.append(
            f"{counts.get('only in A', 0):,} were seen only in A, and {counts.get('only in B', 0):,} only in B; "
            "their q is that of detection."
        )
    untested = counts.drop(["tested", "only in A", "only in B"], errors="ignore")
    if len(untested):
        sentences.append(f"Not tested: {', '.join(f'{count:,} ({status})' for status, count in untested.items())}.")
    return " ".join(sentences)
