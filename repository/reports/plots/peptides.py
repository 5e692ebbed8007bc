"""A protein's peptides along its sequence, and how shared peptides were split."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ionrepo.reports.plots.canvas import AMBER, BLUE, add_legend, bar_style, letters_across, panels, split_by
from ionrepo.reports.plots.interaction import add_hints, add_remark, at_most
from ionrepo.reports.plots.labels import labels

_MOST_PROTEINS = 10
_MOST_SHARED_PEPTIDES = 60
_ALPHA = 0.75


def peptides(table: pd.DataFrame) -> Figure:
    """Draw the table of `peptides`: a panel per protein and level, with p1 over each peptide's aligned residues.

    Unless all proteins have a sequence, the peptides stand in order of strength instead.
    """
    is_by_level = "level" in table
    keys = ["protein", "level"] if is_by_level else ["protein"]
    proteins = at_most(split_by(table, keys), _MOST_PROTEINS, "panels" if is_by_level else "proteins")
    has_positions = all(rows["first_residue"].notna().any() for rows in proteins)
    strength_rank = table.groupby("sequence")["p1_mean"].max().rank(method="first", ascending=False, na_option="bottom")
    firsts = [rows.iloc[0] for rows in proteins]
    titles = labels(
        [
            (first.protein, f"({first.level})" if is_by_level else f"({first.organism}, {first.relation})")
            for first in firsts
        ],
        letters_across(12),
    )

    figure, all_axes = panels(len(proteins), 1, 1.6, sharex=True, sharey=True)
    for axes, rows, title in zip(all_axes, proteins, titles, strict=True):
        if has_positions:
            _draw_p1_bars(axes, rows, rows["first_aligned"].astype(float), rows["last_aligned"].astype(float))
        else:
            rank = rows["sequence"].map(strength_rank)
            _draw_p1_bars(axes, rows, rank, rank)
        axes.set(title=title, ylabel="p1 (mean ± SD)")

    if has_positions:
        is_aligned = table["protein"].nunique() > 1 and table["aligned_length"].nunique() == 1
        all_axes[-1].set(
            xlabel="position in the alignment" if is_aligned else "residue", xlim=(0, table["aligned_length"].max() + 1)
        )
        n_unplaced = sum(rows["first_residue"].isna().sum() for rows in proteins)
        if n_unplaced:
            add_remark(f"{n_unplaced} peptide(s) are not in the loaded sequence, and are not drawn.")
    else:
        all_axes[-1].set(xlabel="peptides, strongest first (no sequence is loaded)", xticks=[])
    kinds = [Patch(color=BLUE, alpha=_ALPHA, label="proteotypic"), Patch(color=AMBER, alpha=_ALPHA, label="shared")]
    add_legend(figure, kinds, most_columns=2)
    return figure


def _draw_p1_bars(axes: Axes, rows: pd.DataFrame, start: pd.Series, end: pd.Series) -> None:
    middle = (start + end) / 2
    p1 = rows["p1_mean"].fillna(0)
    axes.bar(
        middle,
        p1,
        width=end - start + 0.8,
        color=np.where(rows["is_proteotypic"], BLUE, AMBER).tolist(),
        alpha=_ALPHA,
        yerr=(rows["p1_mean"] * rows["p1_cv"]).fillna(0),
        error_kw={"lw": 0.6},
    )
    texts = (f"{row.peptidoform}\np1 {row.p1_mean:.3g} in {row.n_runs} run(s)" for row in rows.itertuples())
    add_hints(axes, middle, p1, texts, [("peptides", peptidoform) for peptidoform in rows["peptidoform"]])


def splits(table: pd.DataFrame) -> Figure:
    """Draw a bar for each shared peptide, which is divided among the protein groups by their shares."""
    shares = table.pivot_table("share_mean", index="peptidoform", columns="protein_group", fill_value=0)
    shares = shares.loc[at_most(shares.index.tolist(), _MOST_SHARED_PEPTIDES, "peptides")]
    figure, (axes,) = panels(1, 1, 1.2 + 0.2 * len(shares))
    keys = []
    for number, text in enumerate(labels(shares.columns, most=30)):
        earlier_shares = shares.iloc[:, :number].sum(axis=1)
        axes.barh(range(len(shares)), shares.iloc[:, number], left=earlier_shares, **bar_style(number))
        keys.append(Patch(label=text, **bar_style(number)))
    axes.set_yticks(range(len(shares)), labels(shares.index, most=letters_across(5)))
    axes.set(xlabel="mean share of the peptide's intensity", title="" if len(shares) else "No shared peptides")
    add_legend(figure, keys, most_columns=3)
    return figure
