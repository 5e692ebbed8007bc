"""The outcome of matching a sample against ion maps."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ionrepo.reports.plots.canvas import AMBER, GREEN, GREY, add_legend, is_narrow, letters_across, panels
from ionrepo.reports.plots.labels import labels

_COLOUR_OF_STATUS = {"present": GREEN, "undecided": AMBER, "absent": GREY}
_MOST_NAMED = 40  # proteins
_HISTOGRAM_BINS = 40


def match(table: pd.DataFrame) -> Figure:
    """Draw each protein's outcome by its name, or for many proteins how their scores are distributed."""
    if len(table) <= _MOST_NAMED:
        figure, (axes,) = panels(1, 1, 1.1 + 0.2 * len(table))
        _draw_named_bars(axes, table)
    else:
        figure, (axes,) = panels(1, 1, 3)
        scores = [table.loc[table["status"] == status, "score"] for status in _COLOUR_OF_STATUS]
        axes.hist(scores, _HISTOGRAM_BINS, stacked=True, color=list(_COLOUR_OF_STATUS.values()))
        axes.set_ylabel("proteins")
    axes.set_xlabel("score")
    counts = table["status"].value_counts()
    keys = [
        Line2D([], [], lw=6, color=colour, label=f"{status} ({counts.get(status, 0):,})")
        for status, colour in _COLOUR_OF_STATUS.items()
    ]
    add_legend(figure, keys, most_columns=3)
    return figure


def _draw_named_bars(axes: Axes, table: pd.DataFrame) -> None:
    bars = axes.barh(range(len(table)), table["score"], color=table["status"].map(_COLOUR_OF_STATUS))
    axes.bar_label(
        bars, [f" {row.n_ions_found}/{row.n_ions} ions, q = {row.q_value:.2g}" for row in table.itertuples()]
    )
    has_several_samples = table["sample"].nunique() > 1
    names = [(row.protein, row.genes, row.sample if has_several_samples else None) for row in table.itertuples()]
    axes.set_yticks(range(len(table)), labels(names, most=letters_across(6)))
    room_for_texts = 3 if is_narrow() else 1.35
    axes.set(xlim=(0, room_for_texts * max(table["score"].max(), 1)), ylim=(len(table) - 0.4, -0.6))
