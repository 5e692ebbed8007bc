"""A scheduled assay: how many precursors it measures at once, above each one's window."""

import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ionrepo.reports.plots.canvas import AMBER, BLUE, add_legend, letters_across, panels
from ionrepo.reports.plots.interaction import add_hints, limit_zoom, make_zoomable
from ionrepo.reports.plots.labels import label
from ionrepo.science.assays.scheduling import concurrency


def schedule(targets: pd.DataFrame, scale: str) -> Figure:
    """Draw an assay's chosen precursors along the time axis, whose name is `scale`."""
    targets = targets.astype({"start_min": float, "end_min": float, "precursor_mz": float})
    limit_zoom([0, targets["end_min"].max()])
    figure, (load_axes, window_axes) = panels(2, 1, 1.7, sharex=True)
    _draw_load(load_axes, targets)
    is_measured = targets["rt_source"].isin(["measured", "consensus"])
    keys = [
        _draw_windows(window_axes, rows, colour=colour, text=text)
        for rows, colour, text in (
            (targets[is_measured], BLUE, "time measured"),
            (targets[~is_measured], AMBER, "time transferred or unknown"),
        )
        if len(rows)
    ]
    if not is_measured.all():
        add_legend(figure, keys, most_columns=2)

    texts = [
        f"{row.peptidoform}/{row.charge}\n{label(row.protein, row.genes)}\n{row.start_min:.2f} to {row.end_min:.2f} min"
        for row in targets.itertuples()
    ]
    add_hints(window_axes, (targets["start_min"] + targets["end_min"]) / 2, targets["precursor_mz"], texts)
    window_axes.set(xlabel=label(scale, most=letters_across(12)), ylabel="theoretical\nprecursor m/z")
    window_axes.set_xlim(left=0)
    for axes in (load_axes, window_axes):
        axes.grid(axis="y")
        make_zoomable(axes)
    return figure


def _draw_load(axes: Axes, targets: pd.DataFrame) -> None:
    times, counts = concurrency(targets["start_min"].to_numpy(), targets["end_min"].to_numpy())
    step_counts = counts[:-1]  # from the last time on, nothing is measured
    axes.stairs(step_counts, times, fill=True, color=BLUE, alpha=0.25)
    axes.stairs(step_counts, times, color=BLUE)
    axes.set(ylabel="precursors at once", ylim=(0, 1.1 * counts.max(initial=1)))
    axes.set_title(f"At most {counts.max()} of {len(targets)} precursors at once")
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    steps = zip(step_counts, times[:-1], times[1:], strict=True)
    texts = [f"{count} at once\n{start:.2f} to {end:.2f} min" for count, start, end in steps]
    add_hints(axes, (times[:-1] + times[1:]) / 2, step_counts, texts)


def _draw_windows(axes: Axes, targets: pd.DataFrame, *, colour: str, text: str) -> Artist:
    """Draw each window as a line with a tick at the expected time. Returns the lines, for a legend."""
    mz = targets["precursor_mz"]
    windows = axes.hlines(mz, targets["start_min"], targets["end_min"], colour, lw=2, alpha=0.6, label=text)
    axes.plot(targets["rt_min"], mz, "|", color=colour, ms=5)
    return windows
