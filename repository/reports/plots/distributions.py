"""How one run's precursors are distributed in time, m/z, mass error, peak width and charge."""

from itertools import pairwise

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ionrepo.reports.plots.canvas import (
    BLUE,
    HEADING_LETTERS_PER_INCH,
    PALE_BLUE,
    add_heading,
    is_narrow,
    letters_across,
    panels,
)
from ionrepo.reports.plots.interaction import add_hints, add_remark
from ionrepo.reports.plots.labels import label

_TITLE_OF_COLUMN = {
    "rt_min": "retention time (min)",
    "precursor_mz": "reported precursor m/z",
    "mass_error_ppm": "mass error (ppm)",
    "fwhm_min": "peak width at half height (min)",
    "peak_width_min": "peak width at the base (min)",
    "charge": "charge",
}
_WIDTH_COLUMNS = ("fwhm_min", "peak_width_min")
_SHOWN_SHARE_OF_WIDTHS = 0.995  # a few very broad peaks would squeeze all others into one bin
_N_BINS = 40
_N_COLUMNS = 3
_ROUND_STEPS = [1, 2, 5, 10]


def run_distributions(precursors: pd.DataFrame, run_name: str, verdict: str) -> Figure:
    """Draw a histogram of each column that a run's rows of the view `precursors` have values in."""
    columns = [column for column in _TITLE_OF_COLUMN if precursors[column].notna().any()]
    figure, all_axes = panels(len(columns), _N_COLUMNS, 1.9, gridspec_kw={"hspace": 0.08})
    for place, (axes, column) in enumerate(zip(all_axes, columns, strict=True)):
        values = precursors[column].dropna()
        if column == "charge":
            _draw_charges(axes, values)
        elif column in _WIDTH_COLUMNS:
            _draw_widths(axes, values)
        else:
            _draw_histogram(axes, values, values.max())
        if column == "rt_min":
            axes.axvspan(values.quantile(0.25), values.quantile(0.75), color=PALE_BLUE, zorder=0)
        axes.yaxis.set_major_locator(MaxNLocator(4, integer=True, steps=_ROUND_STEPS))
        starts_row = is_narrow() or place % _N_COLUMNS == 0
        axes.set(xlabel=_TITLE_OF_COLUMN[column], ylabel="precursors" if starts_row else "")

    line_length = letters_across(HEADING_LETTERS_PER_INCH)
    name = label(run_name, most=line_length - 1)
    before_verdict = " " if len(name) + len(verdict) < line_length else "\n"
    add_heading(figure, f"{name}:{before_verdict}{verdict}")
    return figure


def _draw_charges(axes: Axes, charges: pd.Series) -> None:
    counts = charges.value_counts()
    axes.bar(counts.index, counts, color=BLUE)
    axes.set_xticks(counts.index)
    texts = [f"charge {charge}: {count:,} precursors" for charge, count in counts.items()]
    add_hints(axes, counts.index, counts, texts)


def _draw_widths(axes: Axes, widths_min: pd.Series) -> None:
    highest = widths_min.quantile(_SHOWN_SHARE_OF_WIDTHS)
    _draw_histogram(axes, widths_min, highest)
    if widths_min.max() > highest:
        add_remark(f"The broadest {1 - _SHOWN_SHARE_OF_WIDTHS:.1%} of the peaks are left out of the widths.")


def _draw_histogram(axes: Axes, values: pd.Series, highest: float) -> None:
    counts, edges = np.histogram(values, _N_BINS, (values.min(), highest))
    axes.stairs(counts, edges, fill=True, color=BLUE)
    axes.xaxis.set_major_locator(MaxNLocator(4, steps=_ROUND_STEPS))  # more would overlap
    bins = zip(pairwise(edges), counts, strict=True)
    texts = [f"{low:.4g} to {high:.4g}: {count:,} precursors" for (low, high), count in bins]
    add_hints(axes, (edges[:-1] + edges[1:]) / 2, counts, texts)
