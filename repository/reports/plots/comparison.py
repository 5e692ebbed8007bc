"""Two conditions against each other, as a volcano plot."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ionrepo.reports.plots.canvas import BLUE, FULL_WIDTH, GREY, RED, add_legend, is_narrow, panels, width
from ionrepo.reports.plots.interaction import add_hints, add_remark
from ionrepo.reports.plots.labels import label, labels

_SIGNIFICANT_Q = 0.05
_NAMING_COLUMNS = ("assembly", "protein_group", "genes", "peptidoform", "charge", "site", "modification", "channel")
_DRAWN_OR_COUNTED = ("tested", "only in A", "only in B")
_LEAST_P = 1e-300  # a p-value of 0 has no logarithm
_MOST_LARGE_DOTS = 200
_MOST_NAMED = 14
_MOST_TRIED_FOR_NAMES = 10 * _MOST_NAMED
# The size of a point's name, as shares of the axes of a figure of full width.
_LETTER_WIDTH = 0.0095
_NAME_HEIGHT = 0.03


class _NameBox(NamedTuple):
    """Where a name lies, in shares of the axes. The middle of the x axis is 0."""

    left: float
    right: float
    y: float

    def overlaps(self, other: "_NameBox") -> bool:
        return other.left < self.right and self.left < other.right and abs(other.y - self.y) < _NAME_HEIGHT

    def hides_any(self, x: np.ndarray, y: np.ndarray) -> bool:
        return bool(((x > self.left) & (x < self.right) & (np.abs(y - self.y) < _NAME_HEIGHT / 2)).any())


def volcano(table: pd.DataFrame) -> Figure:
    """Draw the tested rows of the table of `compare`, and say on either side how many were seen there alone."""
    label_a, label_b = labels([table["a"].iloc[0], table["b"].iloc[0]], most=20 if is_narrow() else 24)
    tested = table.dropna(subset="p_value")
    tested = tested.assign(name=_short_names(tested))
    tested = tested.assign(height=-np.log10(tested["p_value"].clip(lower=_LEAST_P)))
    is_significant = tested["q_value"] <= _SIGNIFICANT_Q
    significant = tested[is_significant]

    figure, (axes,) = panels(1, 1, 4.2)
    dot_area = 9 if len(tested) > _MOST_LARGE_DOTS else 18
    keys = []
    for proteins, text, colour, alpha in (
        (significant[significant["log2_ratio"] < 0], f"higher in {label_b}", BLUE, 0.8),
        (tested[~is_significant], f"q above {_SIGNIFICANT_Q}", GREY, 0.45),
        (significant[significant["log2_ratio"] > 0], f"higher in {label_a}", RED, 0.8),
    ):
        dots = axes.scatter(
            proteins["log2_ratio"], proteins["height"], dot_area, color=colour, alpha=alpha, linewidths=0
        )
        dots.set_label(f"{text} ({len(proteins):,})")
        keys.append(dots)
    _add_protein_hints(axes, tested)
    if len(significant):
        axes.axhline(significant["height"].min(), color=GREY, lw=0.6, ls="dashed")

    x_limit = 1.25 * tested["log2_ratio"].abs().to_numpy().max(initial=1)
    y_limit = 1.08 * tested["height"].to_numpy().max(initial=2)
    axes.set(xlabel=f"log2 ({label_a} / {label_b})", ylabel="-log10 p", xlim=(-x_limit, x_limit), ylim=(0, y_limit))
    if "assembly" not in table:
        _tell_of_untested(axes, table["status"], label_a=label_a, label_b=label_b)
    _name_points(axes, significant)
    add_legend(figure, keys, most_columns=3)
    return figure


def _short_names(table: pd.DataFrame) -> pd.Series:
    """Return what stands beside a point: the gene, with the site if it is one; the peptide; or the assembly's name."""
    for column in ("assembly", "peptidoform"):
        if column in table:
            return table[column]
    proteins = table["genes"].fillna(table["protein_group"])
    return proteins + " " + table["site"] if "site" in table else proteins


def _add_protein_hints(axes: Axes, tested: pd.DataFrame) -> None:
    naming = tested[[name for name in _NAMING_COLUMNS if name in tested]].astype("str")
    texts = (
        f"{label(*names)}\nlog2 ratio {log2_ratio:.2f}, q = {q_value:.2g}"
        for names, log2_ratio, q_value in zip(naming.to_numpy(), tested["log2_ratio"], tested["q_value"], strict=True)
    )
    links = (
        [("proteins", name.partition(" + ")[0]) for name in tested["protein_group"]]
        if "protein_group" in tested
        else None
    )
    add_hints(axes, tested["log2_ratio"], tested["height"], texts, links)


def _tell_of_untested(axes: Axes, status: pd.Series, *, label_a: str, label_b: str) -> None:
    counts = status.value_counts()
    before_name = "\n" if is_narrow() else " "
    axes.set_title(f"{counts.get('only in B', 0):,} seen only in{before_name}{label_b}", loc="left")
    axes.set_title(f"{counts.get('only in A', 0):,} seen only in{before_name}{label_a}", loc="right")
    if "tested" not in counts:
        axes.text(0.5, 0.5, "Nothing could be tested: there are no replicates.", ha="center", transform=axes.transAxes)
    elif untested := [f"{count:,} ({status})" for status, count in counts.items() if status not in _DRAWN_OR_COUNTED]:
        add_remark(f"These have no test, and are not drawn: {', '.join(untested)}.")


def _name_points(axes: Axes, points: pd.DataFrame) -> None:
    """Name the most striking points, where a name hides no other name or point."""
    x = points["log2_ratio"].to_numpy() / np.ptp(axes.get_xlim())
    y = points["height"].to_numpy() / np.ptp(axes.get_ylim())
    most_striking = np.argsort(-np.abs(x) * y)[:_MOST_TRIED_FOR_NAMES]
    candidates = points.iloc[most_striking]
    names = zip(candidates["name"], candidates["channel"], strict=True)

    boxes: list[_NameBox] = []
    for row, name in zip(most_striking, labels(names, most=16), strict=True):
        length = _LETTER_WIDTH * FULL_WIDTH / width() * (len(name) + 1)
        direction = np.sign(x[row])
        if abs(x[row]) + length > 0.5:  # it would leave the axes, so it points inwards
            direction = -direction
        left, right = sorted((x[row], x[row] + direction * length))
        box = _NameBox(left=left, right=right, y=y[row])
        if box.hides_any(x, y) or any(map(box.overlaps, boxes)):
            continue
        axes.annotate(
            name,
            (points["log2_ratio"].iloc[row], points["height"].iloc[row]),
            xytext=(4 * direction, 0),
            textcoords="offset points",
            ha="left" if direction > 0 else "right",
            va="center",
            size=6.5,
        )
        boxes.append(box)
        if len(boxes) == _MOST_NAMED:
            break
