"""A run's distributions, and the control charts of an instrument."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, PercentFormatter

from ionrepo.reports.plots.canvas import AMBER, BLUE, GREY, RED, WIDTH, at_most, label, panels
from ionrepo.science.quality import METRICS, NOT_JUDGED

_MARKS = {"pass": (BLUE, "o"), "warn": (AMBER, "^"), "fail": (RED, "X"), NOT_JUDGED: (GREY, "x")}
_BAND = "#e3edf5"


def trend(table: pd.DataFrame) -> Figure:
    table = table.dropna(subset="value")
    setups = at_most([own for _, own in table.groupby(["instrument", "software"], dropna=False)], 6, "instruments")
    rows = [-(-own["metric"].nunique() // 3) for own in setups]
    figure = Figure(figsize=(WIDTH, 1.55 * sum(rows) + 0.5 * len(setups) + 0.3))
    parts = figure.subfigures(len(setups) + 1, 1, squeeze=False, height_ratios=[*rows, 0.2]).ravel()
    for part, own, n_rows in zip(parts, setups, rows, strict=False):
        first, runs = own.iloc[0], pd.Index(own["run"].unique())
        instrument = label(first.instrument) or "No recorded instrument"
        part.suptitle(f"{instrument}, {first.software}", x=0.01, ha="left", weight="bold")
        days = own["acquired_at"].dropna()
        span = f" ({days.min():%Y-%m-%d} to {days.max():%Y-%m-%d})" if len(days) else " of experiment and name"
        part.supxlabel(f"runs in order{span}", fontsize=8)
        for place, name in enumerate(name for name in METRICS if name in set(own["metric"])):
            axes, points = part.add_subplot(n_rows, 3, place + 1), own[own["metric"] == name]
            x = runs.get_indexer(points["run"]) + 1
            known = points[["value", "lower", "upper"]].to_numpy()
            margin = 0.12 * (np.nanmax(known) - np.nanmin(known)) or 0.1 * abs(np.nanmax(known)) or 0.01
            low, high = np.nanmin(known) - margin, np.nanmax(known) + margin
            is_limited = points["centre"].notna().to_numpy()
            bottom = points["lower"].fillna(low)[is_limited]
            axes.bar(
                x[is_limited], points["upper"].fillna(high)[is_limited] - bottom, 1, bottom, color=_BAND, linewidth=0
            )
            axes.hlines(points["centre"], x - 0.5, x + 0.5, color=GREY, linewidth=0.6)
            for status, (colour, marker) in _MARKS.items():
                is_own = (points["status"] == status).to_numpy()
                size = 5 if status in ("warn", "fail") else 2.5
                axes.plot(x[is_own], points["value"][is_own], marker, color=colour, ms=size)
            axes.set(
                ylim=(low if METRICS[name].bad_side == 0 else max(low, -margin / 3), high), xlim=(0.3, len(runs) + 0.7)
            )
            axes.set_title(METRICS[name].title, fontsize=7.5)
            axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
            if METRICS[name].form.endswith("%"):
                axes.yaxis.set_major_formatter(PercentFormatter(1))
    keys = [
        Line2D([], [], ls="", color=colour, marker=marker, label=status) for status, (colour, marker) in _MARKS.items()
    ]
    parts[-1].legend(
        handles=[*keys, Patch(color=_BAND, label="within the limits of similar runs")], loc="center", ncols=5
    )
    return figure


def run(precursors: pd.DataFrame, name: str) -> Figure:
    """Draw one run's distributions, from its rows of the `precursors` view."""
    titles = {
        **{"rt_min": "retention time (min)", "precursor_mz": "precursor m/z", "mass_error_ppm": "mass error (ppm)"},
        **{"fwhm_min": "peak width at half height (min)", "peak_width_min": "peak width at the base (min)"},
        "charge": "charge",
    }
    shown = [column for column in titles if precursors[column].notna().any()]
    figure, all_axes = panels(len(shown), 3, 1.9)
    for place, (axes, column) in enumerate(zip(all_axes, shown, strict=True)):
        values = precursors[column].dropna()
        if column == "charge":
            counts = values.value_counts()
            axes.bar(counts.index, counts, color=BLUE)
            axes.set_xticks(counts.index)
        else:
            axes.hist(
                values, 40, range=(values.min(), values.quantile(0.995 if "width" in titles[column] else 1)), color=BLUE
            )
        if column == "rt_min":
            axes.axvspan(*values.quantile([0.25, 0.75]), color=_BAND, zorder=0)
        axes.set(xlabel=titles[column], ylabel="" if place % 3 else "precursors")
    figure.suptitle(label(name, most=90), x=0.01, ha="left", weight="bold")
    return figure
