"""A dot for each run, beside the bar or the mean that sums them up."""

import pandas as pd
from matplotlib.axes import Axes

from ionrepo.reports.plots.canvas import side_by_side
from ionrepo.reports.plots.interaction import add_hints


def draw_run_dots(axes: Axes, runs: pd.DataFrame, column: str, y: pd.Series, *, spread: float, colour: str) -> None:
    """Draw the runs' values of a column along x.

    Dots with one `y` fan out, so that equal values do not hide each other. A run without a value or `y` is left out.
    """
    dots = pd.DataFrame({"run": runs["run"], "x": runs[column], "y": y}).dropna()
    if dots.empty:
        return
    in_one_line = dots.groupby("y")["x"]
    fanned_y = dots["y"] + side_by_side(in_one_line.cumcount(), in_one_line.transform("size"), spread)
    axes.plot(dots["x"], fanned_y, ".", color=colour, ms=3, mew=0, alpha=0.8, zorder=3)
    texts = (f"{dot.run}\n{dot.x:.3g}" for dot in dots.itertuples())
    add_hints(axes, dots["x"], fanned_y, texts, [("runs", run) for run in dots["run"]])
