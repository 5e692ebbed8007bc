"""A run's distributions, and the control charts of an instrument."""

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, PercentFormatter

from ionrepo.reports.plots.canvas import AMBER, BLUE, GREEN, GREY, RED, WIDTH, at_most, hints, label, panels, width
from ionrepo.schema.runtime.errors import NotFoundError
from ionrepo.science.quality.control_charts import CUSUM_LIMIT
from ionrepo.science.quality.verdicts import METRICS, NOT_JUDGED

_MARKS = {"pass": (BLUE, "o"), "warn": (AMBER, "^"), "fail": (RED, "X"), NOT_JUDGED: (GREY, "x")}
_BAND, _NOTE = "#e3edf5", "#8a4f9e"
_NOTE_GAP = 0.18  # inches; nearer notes share a label


def control_chart(table: pd.DataFrame, notes: pd.DataFrame) -> Figure:
    """Draw one metric of each series: a Levey-Jennings chart, and below it the CUSUM where guide runs give one."""
    charts = [
        (own, is_cusum)
        for own in _series(table)
        for is_cusum in (False, True)
        if not is_cusum or own[["cusum_up", "cusum_down"]].notna().to_numpy().any()
    ]
    heights = [1.55 if is_cusum else 2.75 for _, is_cusum in charts]
    is_wide = width() == WIDTH
    total = sum(heights) + (0.25 if is_wide else 0.4)
    figure = Figure(figsize=(width(), total))
    figure.set_layout_engine("none")  # placed by hand, which halves the time to draw
    for (own, is_cusum), height, end in zip(charts, heights, np.cumsum(heights), strict=True):
        axes = figure.add_axes((0.55 / width(), 1 - (end - 0.4) / total, 1 - 0.65 / width(), (height - 0.62) / total))
        x = np.arange(len(own)) + 1
        if is_cusum:
            _cusum(axes, x, own)
        else:
            _levey_jennings(axes, x, own)
            series = f"{label(own['series'].iloc[0], most=64)}: " * is_wide
            axes.set_title(series + METRICS[own["metric"].iloc[0]].title, y=1)
        _run_axis(axes, own, 7 if is_wide else 3)
        if not is_cusum and own["acquired_at"].isna().all():
            axes.set_xlabel("runs in order of name, as they have no dates")
        _notes(axes, own, notes, is_labelled=not is_cusum)
    _legend(figure, table, "lower center")
    return figure


def trend(table: pd.DataFrame, notes: pd.DataFrame) -> Figure:
    """Draw the Levey-Jennings charts of all metrics, for each series."""
    all_series = _series(table)
    rows = [-(-own["metric"].nunique() // 3) for own in all_series]
    figure = Figure(figsize=(WIDTH, 1.55 * sum(rows) + 0.5 * len(all_series) + 0.3))
    parts = figure.subfigures(len(all_series) + 1, 1, squeeze=False, height_ratios=[*rows, 0.2]).ravel()
    for part, own, n_rows in zip(parts, all_series, rows, strict=False):
        runs = own.drop_duplicates("run")
        part.suptitle(label(own["series"].iloc[0], most=80), x=0.01, ha="left", weight="bold")
        order = "acquisition" if runs["acquired_at"].notna().any() else "experiment and name"
        part.supxlabel(f"runs in order of {order}", fontsize=8)
        for place, name in enumerate(name for name in METRICS if name in set(own["metric"])):
            axes, points = part.add_subplot(n_rows, 3, place + 1), own[own["metric"] == name]
            _levey_jennings(axes, pd.Index(runs["run"]).get_indexer(points["run"]) + 1, points)
            axes.set_title(METRICS[name].title, fontsize=7.5, y=1)
            _run_axis(axes, runs, 2)
            _notes(axes, runs, notes, is_labelled=place == 0)
    _legend(parts[-1], table, "center")
    return figure


def _series(table: pd.DataFrame) -> list[pd.DataFrame]:
    if (table := table.dropna(subset="value")).empty:
        raise NotFoundError("None of the selected runs has a value to draw.")
    return at_most([own for _, own in table.groupby("series")], 6, "instruments")


def _levey_jennings(axes: Axes, x: np.ndarray, points: pd.DataFrame) -> None:
    metric, status = METRICS[points["metric"].iloc[0]], points["status"].to_numpy()
    value, centre, lower, upper = points[["value", "centre", "lower", "upper"]].to_numpy().T
    low, high = np.nanmin([value, lower, upper]), np.nanmax([value, lower, upper])
    margin = 0.12 * (high - low) or 0.1 * abs(high) or 0.01
    low, high = low - margin if metric.bad_side == 0 else max(low - margin, -margin / 3), high + margin
    edges = (x[:, None] + [-0.5, 0.5]).ravel()
    band = np.nan_to_num(lower, nan=low).repeat(2), np.nan_to_num(upper, nan=high).repeat(2)
    axes.fill_between(edges, *band, where=~np.isnan(centre).repeat(2), color=_BAND, linewidth=0)
    axes.plot(edges, centre.repeat(2), color=GREY, linewidth=0.6)
    for limit in metric.fixed or ():  # those that hold for any run
        for line in (limit, -limit):
            if low < line < high:
                axes.axhline(line, color=RED, linewidth=0.6, linestyle=":")
    size = 4 if len(x) <= 40 else 2.5
    is_guide = points["is_guide"].to_numpy()
    axes.plot(x[is_guide], value[is_guide], "o", color=GREEN, mfc="none", ms=size + 3.5, mew=0.8)
    for name, (colour, marker) in _MARKS.items():
        axes.plot(
            x[status == name], value[status == name], marker, color=colour, ms=5 if name in ("warn", "fail") else size
        )
    axes.set_ylim(low, high)
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    if metric.form.endswith("%"):
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    said = [
        f"{row.status}, {row.reason}"
        if pd.notna(row.reason)
        else f"{metric.title}: {row.value:{metric.form}} ({row.status})"
        for row in points[["status", "reason", "value"]].itertuples()
    ]
    _name_runs(
        axes, x, value, points, [text + "\nguide run" * own for text, own in zip(said, is_guide.tolist(), strict=True)]
    )


def _cusum(axes: Axes, x: np.ndarray, points: pd.DataFrame) -> None:
    """Upward sums rise from 0 and downward ones fall, so that the line goes the way of the drift."""
    ticks = [0.0]
    for column, side, way in (("cusum_up", 1, "upward"), ("cusum_down", -1, "downward")):
        total = points[column].to_numpy()
        if np.isnan(total).all():
            continue
        is_marked = points["is_drifting"].to_numpy() & (total > CUSUM_LIMIT)
        axes.plot(x, side * total, ".-", color=BLUE, linewidth=0.8, ms=3)
        axes.plot(x[is_marked], side * total[is_marked], "^", color=AMBER, ms=4)
        axes.axhline(side * CUSUM_LIMIT, color=AMBER, linewidth=0.8, linestyle="--")
        _name_runs(axes, x, side * total, points, [f"{way} CUSUM: {own:.1f}" for own in total])
        ticks += [side * CUSUM_LIMIT, side * 2 * CUSUM_LIMIT]
    axes.set(yticks=ticks, ylim=(min(ticks) - 1, max(ticks) + 1))
    axes.set_title("Drift from the guide runs (CUSUM)", y=1)


def _name_runs(axes: Axes, x: np.ndarray, y: np.ndarray, points: pd.DataFrame, texts: list[str]) -> None:
    runs, times = (
        points["run"].tolist(),
        [f"\n{own:%Y-%m-%d %H:%M}" if pd.notna(own) else "" for own in points["acquired_at"]],
    )
    whole = [f"{run}{time}\n{text}" for run, time, text in zip(runs, times, texts, strict=True)]
    hints(axes, x, y, whole, [("runs", run) for run in runs])


def _run_axis(axes: Axes, runs: pd.DataFrame, n_ticks: int) -> None:
    """Runs stand evenly, as in Panorama, since a day's injections would hide each other. Ticks give their dates."""
    axes.set_xlim(0.3 - len(runs) / 60, 0.7 + len(runs) * 61 / 60)
    times = runs["acquired_at"]
    if times.isna().all():
        axes.xaxis.set_major_locator(MaxNLocator(max(n_ticks, 4), integer=True, min_n_ticks=1))
        return
    form = "%Y-%m-%d\n%H:%M" if times.max() - times.min() < pd.Timedelta(days=n_ticks) else "%Y-%m-%d"
    step = -(-len(runs) // n_ticks)
    places = np.arange((step - 1) // 2, len(runs) - step // 3, step)
    axes.set_xticks(places + 1, [format(own, form) if pd.notna(own) else "no date" for own in times.iloc[places]])


def _notes(axes: Axes, runs: pd.DataFrame, notes: pd.DataFrame, *, is_labelled: bool) -> None:
    """Draw each note between the runs before and after it. One of a day before the first run is left out."""
    times = runs["acquired_at"].dropna()
    if times.empty or notes.empty:
        return
    is_own = notes["instrument"].isna() | (notes["instrument"] == runs["instrument"].iloc[0])
    notes = notes[is_own & (notes["happened_at"] >= times.iloc[0].normalize())]
    x = np.searchsorted(times.to_numpy(), notes["happened_at"].to_numpy()) + 0.5
    axes.vlines(x, 0, 1, transform=axes.get_xaxis_transform(), color=_NOTE, linewidth=0.8)
    if not is_labelled:
        return
    (left, right), (low, high) = axes.get_xlim(), axes.get_ylim()
    gap = _NOTE_GAP * (right - left) / (width() * axes.get_position().width)
    label_of = np.cumsum(np.diff(x, prepend=-np.inf) >= gap)
    for _, own in notes.assign(x=x).groupby(label_of):
        text = label(own["note"].iloc[0], most=26) + f" (+{len(own) - 1})" * (len(own) > 1)
        has_room = own["x"].iloc[0] - left >= gap
        place, side, shift = (own["x"].iloc[0], "right", -1) if has_room else (own["x"].iloc[-1], "left", 3)
        look: Any = {"rotation": 90, "va": "top", "ha": side, "fontsize": 7, "color": _NOTE, "in_layout": False}
        backing = {"facecolor": "white", "alpha": 0.7, "pad": 0.5, "linewidth": 0}
        axes.annotate(text, (place, high), (shift, -2), textcoords="offset points", bbox=backing, **look)
        whole = "\n".join(f"{one.happened_at:%Y-%m-%d}: {one.note}" for one in own.itertuples())
        hints(axes, [place] * 3, high - np.array([0.05, 0.15, 0.25]) * (high - low), [whole] * 3)


def _legend(figure: FigureBase, table: pd.DataFrame, where: Any) -> None:
    shown = set(table["status"])
    keys: list[Any] = [
        Line2D([], [], ls="", color=colour, marker=marker, ms=5, label=status)
        for status, (colour, marker) in _MARKS.items()
        if status in shown
    ]
    if table["is_guide"].any():
        keys.append(Line2D([], [], ls="", color=GREEN, marker="o", mfc="none", label="guide run"))
    if table["centre"].notna().any():
        is_guided = table.loc[table["centre"].notna(), "guide_set"].notna()
        source = "guide runs" if is_guided.all() else "guide or similar runs" if is_guided.any() else "similar runs"
        keys.append(Patch(color=_BAND, label=f"limits from {source}"))
    figure.legend(handles=keys, loc=where, ncols=6 if width() == WIDTH else 3, columnspacing=1.2, handletextpad=0.4)


def run(precursors: pd.DataFrame, name: str) -> Figure:
    """Draw one run's distributions, from its rows of the `precursors` view."""
    titles = {
        **{"rt_min": "retention time (min)", "precursor_mz": "precursor m/z", "mass_error_ppm": "mass error (ppm)"},
        **{"fwhm_min": "peak width at half height (min)", "peak_width_min": "peak width at the base (min)"},
        "charge": "charge",
    }
    shown = [column for column in titles if precursors[column].notna().any()]
    figure, all_axes = panels(len(shown), 3, 1.9, gridspec_kw={"hspace": 0.08})
    for place, (axes, column) in enumerate(zip(all_axes, shown, strict=True)):
        values = precursors[column].dropna()
        if column == "charge":
            tally = values.value_counts()
            x, counts, spans = tally.index.to_numpy(), tally.to_numpy(), [f"charge {own}" for own in tally.index]
            axes.bar(x, counts, color=BLUE)
            axes.set_xticks(x)
        else:
            span = values.min(), values.quantile(0.995 if "width" in titles[column] else 1)
            counts, edges = np.histogram(values, 40, span)
            x, spans = (edges[:-1] + edges[1:]) / 2, [f"{a:.4g} to {b:.4g}" for a, b in pairwise(edges)]
            axes.stairs(counts, edges, fill=True, color=BLUE)
            axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))  # more would overlap
            axes.ticklabel_format(useOffset=False)
        if column == "rt_min":
            axes.axvspan(*values.quantile([0.25, 0.75]), color=_BAND, zorder=0)
        axes.yaxis.set_major_locator(MaxNLocator(4, integer=True, steps=[1, 2, 5, 10]))
        axes.set(xlabel=titles[column], ylabel="" if place % 3 and width() == WIDTH else "precursors")
        hints(axes, x, counts, [f"{own}: {count:,} precursors" for own, count in zip(spans, counts, strict=True)])
    figure.suptitle(label(name, most=int(9 * width())), x=0.01, ha="left", weight="bold")
    return figure
