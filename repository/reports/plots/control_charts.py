"""The control charts of an instrument, from the trend table of `qc`. Runs stand at x = 1, 2, 3 and so on."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, PercentFormatter

from ionrepo.reports.plots.canvas import (
    AMBER,
    BLUE,
    FULL_WIDTH,
    GREEN,
    GREY,
    PALE_BLUE,
    RED,
    add_heading,
    is_narrow,
    width,
)
from ionrepo.reports.plots.interaction import add_hints, add_remark, at_most
from ionrepo.reports.plots.labels import label, labels
from ionrepo.schema.runtime.errors import NotFoundError
from ionrepo.science.quality.control_charts import CUSUM_LIMIT
from ionrepo.science.quality.verdicts import METRICS, NOT_JUDGED, Metric


class _Mark(NamedTuple):
    colour: str
    marker: str


class _Panel(NamedTuple):
    points: pd.DataFrame  # one series' rows of the trend
    series_label: str
    is_cusum: bool

    @property
    def height(self) -> float:
        """In inches, with the margins."""
        return 1.55 if self.is_cusum else 2.75


_MARK_OF_STATUS = {
    "pass": _Mark(BLUE, "o"),
    "warn": _Mark(AMBER, "^"),
    "fail": _Mark(RED, "X"),
    NOT_JUDGED: _Mark(GREY, "x"),
}
_MOST_SERIES = 6
_MOST_LARGE_MARKS = 40  # runs
_TREND_COLUMNS = 3
_FLAT_SHARE = 0.005  # values that differ by less are drawn as level, or their ticks would need many digits
_NOTE_COLOUR = "#8a4f9e"
_NOTE_GAP = 0.18  # inches; nearer notes share a label
# Around a panel of `control_chart`, in inches.
_LEFT_MARGIN = 0.55
_RIGHT_MARGIN = 0.1
_TOP_MARGIN = 0.22
_BOTTOM_MARGIN = 0.4


def control_chart(table: pd.DataFrame, notes: pd.DataFrame) -> Figure:
    """Draw one metric of each series: a Levey-Jennings chart, and below it the CUSUM where guide runs give one."""
    all_series = _split_series(table)
    charts = []
    for points, text in zip(all_series, _series_labels(all_series, most=48 if is_narrow() else 64), strict=True):
        charts.append(_Panel(points=points, series_label=text, is_cusum=False))
        if points[["cusum_up", "cusum_down"]].notna().to_numpy().any():
            charts.append(_Panel(points=points, series_label=text, is_cusum=True))

    figure, all_axes = _stacked_axes([chart.height for chart in charts])
    for axes, chart in zip(all_axes, charts, strict=True):
        points = chart.points
        x = np.arange(len(points)) + 1
        if chart.is_cusum:
            _draw_cusum(axes, x, points)
        else:
            _draw_levey_jennings(axes, x, points)
            axes.set_title(_chart_title(chart, n_series=len(all_series)), y=1)
            if points["acquired_at"].isna().all():
                axes.set_xlabel("runs in order of name, as they have no dates")
        _label_run_axis(axes, points, n_ticks=3 if is_narrow() else 7)
        _draw_notes(axes, points, notes, is_labelled=not chart.is_cusum)
    _add_status_legend(figure, table, "lower center", n_columns=2 if is_narrow() else 6)
    return figure


def trend(table: pd.DataFrame, notes: pd.DataFrame, verdicts: str) -> Figure:
    """Draw the Levey-Jennings charts of all metrics, for each series. The sentence `verdicts` stands below them."""
    all_series = _split_series(table)
    row_counts = [math.ceil(rows["metric"].nunique() / _TREND_COLUMNS) for rows in all_series]
    figure = Figure(figsize=(FULL_WIDTH, 1.55 * sum(row_counts) + 0.5 * len(all_series) + 0.3))
    *parts, legend_part = figure.subfigures(
        len(all_series) + 1, 1, squeeze=False, height_ratios=[*row_counts, 0.2]
    ).ravel()
    headings = _series_labels(all_series, most=80)
    for part, rows, heading, n_rows in zip(parts, all_series, headings, row_counts, strict=True):
        runs = rows.drop_duplicates("run")
        add_heading(part, heading)
        order = "acquisition" if runs["acquired_at"].notna().any() else "study and name"
        part.supxlabel(f"runs in order of {order}", fontsize=8)
        measured = set(rows["metric"])
        for place, metric in enumerate(name for name in METRICS if name in measured):
            axes = part.add_subplot(n_rows, _TREND_COLUMNS, place + 1)
            points = rows[rows["metric"] == metric]
            _draw_levey_jennings(axes, pd.Index(runs["run"]).get_indexer(points["run"]) + 1, points)
            axes.set_title(METRICS[metric].title, fontsize=7.5, y=1)
            _label_run_axis(axes, runs, n_ticks=2)
            _draw_notes(axes, runs, notes, is_labelled=place == 0)
    _add_status_legend(legend_part, table, "center", n_columns=6)
    add_remark(verdicts)
    return figure


def _split_series(table: pd.DataFrame) -> list[pd.DataFrame]:
    """Return each series' rows that have a value."""
    measured = table.dropna(subset="value")
    if measured.empty:
        raise NotFoundError("None of the selected runs has a value to draw.")
    return at_most([rows for _, rows in measured.groupby("series")], _MOST_SERIES, "instruments")


def _series_labels(all_series: list[pd.DataFrame], most: int) -> list[str]:
    return labels([rows["series"].iloc[0] for rows in all_series], most)


def _stacked_axes(heights: list[float]) -> tuple[Figure, list[Axes]]:
    """Return a figure with panels of these heights above room for a legend. Placing them by hand halves the time."""
    legend_height = 0.65 if is_narrow() else 0.25
    total = sum(heights) + legend_height
    figure = Figure(figsize=(width(), total))
    figure.set_layout_engine("none")
    left = _LEFT_MARGIN / width()
    axes_width = 1 - (_LEFT_MARGIN + _RIGHT_MARGIN) / width()
    all_axes = []
    for height, from_top in zip(heights, np.cumsum(heights), strict=True):
        bottom = 1 - (from_top - _BOTTOM_MARGIN) / total
        axes_height = (height - _BOTTOM_MARGIN - _TOP_MARGIN) / total
        all_axes.append(figure.add_axes((left, bottom, axes_width, axes_height)))
    return figure, all_axes


def _chart_title(chart: _Panel, n_series: int) -> str:
    """Return the series and the metric. A narrow chart has room for one: the series if there are several."""
    metric_title = METRICS[chart.points["metric"].iloc[0]].title
    if not is_narrow():
        return f"{chart.series_label}: {metric_title}"
    if n_series == 1:
        return metric_title
    add_remark(f"The metric is: {metric_title}.")
    return chart.series_label


def _draw_levey_jennings(axes: Axes, x: np.ndarray, points: pd.DataFrame) -> None:
    metric = METRICS[points["metric"].iloc[0]]
    values = points["value"].to_numpy()
    bottom, top = _y_range(metric, points)
    _draw_limits(axes, x, points, metric, bottom=bottom, top=top)

    size = 4 if len(x) <= _MOST_LARGE_MARKS else 2.5
    is_guide = points["is_guide"].to_numpy()
    axes.plot(x[is_guide], values[is_guide], "o", color=GREEN, mfc="none", ms=size + 3.5, mew=0.8)
    statuses = points["status"].to_numpy()
    for status, mark in _MARK_OF_STATUS.items():
        has_status = statuses == status
        mark_size = 5 if status in ("warn", "fail") else size
        axes.plot(x[has_status], values[has_status], mark.marker, color=mark.colour, ms=mark_size)

    axes.set_ylim(bottom, top)
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    if metric.number_format.endswith("%"):
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    described = points[["status", "reason", "value", "is_guide"]].itertuples()
    _add_run_hints(axes, x, values, points, [_describe_point(metric, point) for point in described])


def _y_range(metric: Metric, points: pd.DataFrame) -> tuple[float, float]:
    shown = points[["value", "lower", "upper"]].to_numpy()
    lowest = np.nanmin(shown)
    highest = np.nanmax(shown)
    margin = 0.12 * (highest - lowest)
    if highest - lowest <= _FLAT_SHARE * abs(highest):
        margin = 0.1 * abs(highest) or 0.01
    bottom = lowest - margin
    if metric.bad_side != 0:  # such a metric is never negative, so the axis goes only just below 0
        bottom = max(bottom, -margin / 3)
    return bottom, highest + margin


def _draw_limits(axes: Axes, x: np.ndarray, points: pd.DataFrame, metric: Metric, *, bottom: float, top: float) -> None:
    """Draw the limits that hold for any run, and each run's centre and band, which is open where it has no limit."""
    edges = (x[:, None] + [-0.5, 0.5]).ravel()
    centre = points["centre"].to_numpy().repeat(2)
    lower = np.nan_to_num(points["lower"].to_numpy(), nan=bottom).repeat(2)
    upper = np.nan_to_num(points["upper"].to_numpy(), nan=top).repeat(2)
    axes.fill_between(edges, lower, upper, where=~np.isnan(centre), color=PALE_BLUE, linewidth=0)
    axes.plot(edges, centre, color=GREY, linewidth=0.6)
    for limit in metric.fixed_limits or ():
        for y in (limit, -limit):
            if bottom < y < top:
                axes.axhline(y, color=RED, linewidth=0.6, linestyle=":")


def _describe_point(metric: Metric, point: Any) -> str:
    if pd.notna(point.reason):
        text = f"{point.status}, {point.reason}"
    else:
        text = f"{metric.title}: {point.value:{metric.number_format}} ({point.status})"
    return f"{text}\nguide run" if point.is_guide else text


def _draw_cusum(axes: Axes, x: np.ndarray, points: pd.DataFrame) -> None:
    """Draw upward sums above 0 and downward ones below it, so that the line goes the way of the drift."""
    ticks = [0.0]
    for column, sign, direction in (("cusum_up", 1, "upward"), ("cusum_down", -1, "downward")):
        sums = points[column].to_numpy()
        if np.isnan(sums).all():
            continue
        is_drifting = points["is_drifting"].to_numpy() & (sums > CUSUM_LIMIT)
        axes.plot(x, sign * sums, ".-", color=BLUE, linewidth=0.8, ms=3)
        axes.plot(x[is_drifting], sign * sums[is_drifting], "^", color=AMBER, ms=4)
        axes.axhline(sign * CUSUM_LIMIT, color=AMBER, linewidth=0.8, linestyle="--")
        _add_run_hints(axes, x, sign * sums, points, [f"{direction} CUSUM: {total:.1f}" for total in sums])
        ticks += [sign * CUSUM_LIMIT, sign * 2 * CUSUM_LIMIT]
    axes.set(yticks=ticks, ylim=(min(ticks) - 1, max(ticks) + 1))
    axes.set_title("Drift from the guide runs (CUSUM)", y=1)


def _add_run_hints(axes: Axes, x: np.ndarray, y: np.ndarray, points: pd.DataFrame, details: list[str]) -> None:
    runs = points["run"].tolist()
    dates = [f"\n{time:%Y-%m-%d %H:%M}" if pd.notna(time) else "" for time in points["acquired_at"]]
    texts = [f"{run}{date}\n{detail}" for run, date, detail in zip(runs, dates, details, strict=True)]
    add_hints(axes, x, y, texts, [("runs", run) for run in runs])


def _label_run_axis(axes: Axes, runs: pd.DataFrame, n_ticks: int) -> None:
    """Give some runs' dates. Runs stand evenly, as in Panorama, since a day's injections would hide each other."""
    margin = 0.7 + len(runs) / 60
    axes.set_xlim(1 - margin, len(runs) + margin)
    times = runs["acquired_at"]
    if times.isna().all():
        axes.xaxis.set_major_locator(MaxNLocator(max(n_ticks, 4), integer=True, min_n_ticks=1))
        return
    would_repeat_days = times.max() - times.min() < pd.Timedelta(days=n_ticks)
    date_format = "%Y-%m-%d\n%H:%M" if would_repeat_days else "%Y-%m-%d"
    step = math.ceil(len(runs) / n_ticks)
    rows = np.arange((step - 1) // 2, len(runs) - step // 3, step)  # clear of both ends, where a date would stick out
    axes.set_xticks(rows + 1, [format(time, date_format) if pd.notna(time) else "no date" for time in times.iloc[rows]])


def _draw_notes(axes: Axes, runs: pd.DataFrame, notes: pd.DataFrame, *, is_labelled: bool) -> None:
    """Draw each note as a line between the runs before and after it. One of a day before the first run is left out."""
    times = runs["acquired_at"].dropna()
    if times.empty or notes.empty:
        return
    concerns_instrument = notes["instrument"].isna() | (notes["instrument"] == runs["instrument"].iloc[0])
    notes = notes[concerns_instrument & (notes["happened_at"] >= times.iloc[0].normalize())]
    x = np.searchsorted(times.to_numpy(), notes["happened_at"].to_numpy()) + 0.5
    axes.vlines(x, 0, 1, transform=axes.get_xaxis_transform(), color=_NOTE_COLOUR, linewidth=0.8)
    if is_labelled:
        _label_notes(axes, notes.assign(x=x))


def _label_notes(axes: Axes, notes: pd.DataFrame) -> None:
    """Write the notes along their lines. Of near ones only the first is written, and a hint has them all."""
    left, right = axes.get_xlim()
    bottom, top = axes.get_ylim()
    least_gap = _NOTE_GAP * (right - left) / (width() * axes.get_position().width)
    cluster_of_note = np.cumsum(np.diff(notes["x"], prepend=-np.inf) >= least_gap)
    for _, cluster in notes.groupby(cluster_of_note):
        text = label(cluster["note"].iloc[0], most=26)
        if len(cluster) > 1:
            text += f" (+{len(cluster) - 1})"
        has_room_on_left = cluster["x"].iloc[0] - left >= least_gap
        x = cluster["x"].iloc[0 if has_room_on_left else -1]
        axes.annotate(
            text,
            (x, top),
            xytext=(-1 if has_room_on_left else 3, -2),
            textcoords="offset points",
            ha="right" if has_room_on_left else "left",
            va="top",
            rotation=90,
            fontsize=7,
            color=_NOTE_COLOUR,
            bbox={"facecolor": "white", "alpha": 0.7, "pad": 0.5, "linewidth": 0},
            in_layout=False,
        )
        all_texts = "\n".join(f"{note.happened_at:%Y-%m-%d}: {note.note}" for note in cluster.itertuples())
        along_label = top - np.array([0.05, 0.15, 0.25]) * (top - bottom)
        add_hints(axes, [x] * len(along_label), along_label, [all_texts] * len(along_label))


def _add_status_legend(figure: FigureBase, table: pd.DataFrame, location: Any, n_columns: int) -> None:
    statuses = set(table["status"])
    keys: list[Artist] = [
        Line2D([], [], ls="", color=mark.colour, marker=mark.marker, ms=5, label=status)
        for status, mark in _MARK_OF_STATUS.items()
        if status in statuses
    ]
    if table["is_guide"].any():
        keys.append(Line2D([], [], ls="", color=GREEN, marker="o", mfc="none", label="guide run"))
    with_limits = table[table["centre"].notna()]
    if len(with_limits):
        keys.append(Patch(color=PALE_BLUE, label=f"limits from {_source_of_limits(with_limits)}"))
    figure.legend(handles=keys, loc=location, ncols=n_columns, columnspacing=1.2, handletextpad=0.4)


def _source_of_limits(points: pd.DataFrame) -> str:
    is_guided = points["guide_set"].notna()
    if is_guided.all():
        return "guide runs"
    return "guide or similar runs" if is_guided.any() else "similar runs"
