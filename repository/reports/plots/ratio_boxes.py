"""How a precursor's f1, f2 and p1 spread over its runs, as box plots by experiment or tissue."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ionrepo.reports.plots.canvas import (
    COLOURS,
    HEADING_LETTERS_PER_INCH,
    add_heading,
    add_legend,
    colour,
    letters_across,
    panels,
    side_by_side,
    split_by,
)
from ionrepo.reports.plots.interaction import add_hints, add_remark, at_most
from ionrepo.reports.plots.ions import PRECURSOR, precursor_labels
from ionrepo.reports.plots.labels import labels

_MOST_IONS = 6
_MOST_SOURCES = 3  # pairs of software and instrument
_WHISKER_IQRS = 1.5
_STUB_HALF_LENGTH = 1e-4


def ratio_boxes(table: pd.DataFrame, by: str, ordered_levels: list[str]) -> Figure:
    """Draw the precursor with the most runs in a table of spectra per run, with a box for each level of `by`.

    The boxes follow `ordered_levels`, which must hold all levels of the table. f2 and p1 get a panel each. f1 gets one
    for each software and instrument, whose scales differ.
    """
    precursors = split_by(table, PRECURSOR)
    ions = max(precursors, key=lambda rows: rows["run"].nunique())
    if len(precursors) > 1:
        add_remark(f"Of {len(precursors)} precursors, the picture shows the one with the most runs.")
    ion_names = ions.groupby("ion")["f2"].sum().nlargest(_MOST_IONS).index.tolist()
    if ions["ion"].nunique() > _MOST_IONS:
        add_remark(f"The picture shows the strongest {_MOST_IONS} of {ions['ion'].nunique()} ions.")
    seen_levels = set(ions[by])
    levels = at_most([level for level in ordered_levels if level in seen_levels], len(COLOURS), f"{by}s")
    ions = ions.assign(level_number=ions[by].map({level: number for number, level in enumerate(levels)}))
    with_f1 = [rows for rows in split_by(ions, ["software", "instrument"]) if rows["f1"].notna().any()]
    sources = at_most(with_f1, _MOST_SOURCES, "pairs of software and instrument for f1")

    figure, (*f1_axes, f2_axes, p1_axes) = panels(len(sources) + 2, 1, 1.9)
    source_labels = labels([(rows["software"].iloc[0], rows["instrument"].iloc[0]) for rows in sources])
    for axes, rows, title in zip(f1_axes, sources, source_labels, strict=True):
        _draw_ion_boxes(axes, rows.assign(value=rows["f1"]), "f1", ion_names, len(levels))
        axes.set_title(title)
    _draw_ion_boxes(f2_axes, ions.assign(value=ions["f2_scaled"]), "f2", ion_names, len(levels))
    _draw_p1_boxes(p1_axes, ions.drop_duplicates("run"), levels)
    keys = [Patch(color=colour(number), label=text) for number, text in enumerate(labels(levels, most=30))]
    add_legend(figure, keys, most_columns=3)
    add_heading(figure, textwrap.fill(precursor_labels([ions])[0], letters_across(HEADING_LETTERS_PER_INCH)))
    return figure


def _draw_ion_boxes(axes: Axes, rows: pd.DataFrame, ratio: str, ion_names: list[str], n_levels: int) -> None:
    rows = rows[rows["ion"].isin(ion_names)]
    x = pd.Index(ion_names).get_indexer(rows["ion"]) + side_by_side(rows["level_number"], n_levels, 0.8)
    _draw_boxes(axes, rows.assign(x=x, quantity=f"{ratio} of " + rows["ion"]), breadth=0.7 / n_levels)
    axes.set_xticks(range(len(ion_names)), ion_names)
    axes.set(xlim=(-0.5, len(ion_names) - 0.5), ylabel=ratio)


def _draw_p1_boxes(axes: Axes, runs: pd.DataFrame, levels: list[str]) -> None:
    _draw_boxes(axes, runs.assign(x=runs["level_number"], value=runs["p1"], quantity="p1"), breadth=0.4)
    texts = labels(levels, most=20)
    is_crowded = max(map(len, texts)) * len(texts) > letters_across(13)
    slant: dict[str, Any] = {"rotation": 30, "ha": "right", "rotation_mode": "anchor"} if is_crowded else {}
    axes.set_xticks(range(len(levels)), texts, **slant)
    axes.set(xlim=(-0.5, len(levels) - 0.5), ylabel="p1")


def _draw_boxes(axes: Axes, points: pd.DataFrame, breadth: float) -> None:
    """Draw a box at each `x`, with a dot per run. Points also have `value`, `level_number`, `run` and `quantity`."""
    points = points.dropna(subset=["value", "x"])
    values = points["value"].to_numpy()
    in_box = points.groupby("x")["value"]
    rank_in_box = in_box.cumcount().to_numpy()
    fanned_share = 2 * (rank_in_box + 1) / (in_box.transform("size") + 1) - 1  # between -1 and 1
    dot_x = (points["x"] + breadth / 3 * fanned_share).to_numpy()
    outlines = _box_outlines(points, breadth)

    for number, rows in points.groupby("level_number").indices.items():
        first_of_each_box = rows[rank_in_box[rows] == 0]
        outline_x, outline_y = outlines[first_of_each_box].reshape(-1, 2).T
        axes.plot(outline_x, outline_y, color=colour(int(number)), linewidth=0.8)
        # The dots are one broken line of round stubs, which is written many times quicker than markers are.
        stub_x = (dot_x[rows, None] + [-_STUB_HALF_LENGTH, _STUB_HALF_LENGTH, np.nan]).ravel()
        stub_y = values[rows].repeat(3)
        axes.plot(stub_x, stub_y, color=colour(int(number)), linewidth=2, solid_capstyle="round", snap=False)

    runs = points["run"].tolist()
    described = zip(runs, points["quantity"].tolist(), values.tolist(), strict=True)
    texts = [f"{run}\n{quantity}: {value:.3g}" for run, quantity, value in described]
    add_hints(axes, dot_x, values, texts, [("runs", run) for run in runs])
    axes.set_ylim(0, 1.1 * values.max(initial=0) or 1)
    axes.grid(axis="y", visible=True)


def _box_outlines(points: pd.DataFrame, breadth: float) -> np.ndarray:
    """Return the outline of each point's box as one stroke: points x corners x (x, y). NaN lifts the pen."""
    in_box = points.groupby("x")["value"]
    lower_quartile, median, upper_quartile = (in_box.transform("quantile", share) for share in (0.25, 0.5, 0.75))
    longest_whisker = _WHISKER_IQRS * (upper_quartile - lower_quartile)
    is_within_whiskers = points["value"].between(lower_quartile - longest_whisker, upper_quartile + longest_whisker)
    within_whiskers = points["value"].where(is_within_whiskers).groupby(points["x"])
    bottom = np.minimum(within_whiskers.transform("min"), lower_quartile)
    top = np.maximum(within_whiskers.transform("max"), upper_quartile)

    centre = points["x"]
    left = centre - breadth / 2
    right = centre + breadth / 2
    pen_up = (centre * np.nan, centre * np.nan)
    lower_whisker = [(centre, bottom), (centre, lower_quartile)]
    left_and_top = [(left, lower_quartile), (left, upper_quartile), (right, upper_quartile)]
    median_and_back = [(right, median), (left, median), (right, median)]
    right_and_bottom = [(right, lower_quartile), (centre, lower_quartile), pen_up]
    upper_whisker = [(centre, upper_quartile), (centre, top), pen_up]
    corners = lower_whisker + left_and_top + median_and_back + right_and_bottom + upper_whisker
    return np.array(corners, float).transpose(2, 0, 1)
