"""How the ratios' variation and the number of distinct ions settle as runs are added."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from ionrepo.reports.plots.canvas import GREY, add_legend, colour, panels, side_by_side
from ionrepo.reports.plots.labels import percent_tick
from ionrepo.science.ions.variation import PAPER_CV

_MARKER_OF_SCOPE = {"within experiments": "o", "between experiments": "s"}


def settling(ratios: pd.DataFrame, growth: pd.DataFrame) -> Figure:
    """Draw the CVs in `ratios`, and from `growth` their medians and the distinct ions against the number of runs."""
    figure, (spread_axes, median_axes, ion_axes) = panels(3, 3, 2.6)
    for number, (ratio, paper_cv) in enumerate(PAPER_CV.items()):
        _draw_spread(spread_axes, ratios[ratios["ratio"] == ratio], number)
        spread_axes.hlines(paper_cv, number - 0.35, number + 0.35, color=colour(number), linestyle=":", linewidth=1)
        median_axes.plot(growth["n_runs"], growth[f"{ratio}_cv"], ".-", color=colour(number), linewidth=1)
        median_axes.axhline(paper_cv, color=colour(number), linestyle=":", linewidth=1)
    spread_axes.set(title="CV: median, best and worst tenth", xticks=range(len(PAPER_CV)), xticklabels=list(PAPER_CV))
    median_axes.set_title("Median CV over all runs so far")

    ion_axes.plot(growth["n_runs"], growth["n_ions"], ".-", color="black", linewidth=1)
    ion_axes.set(title="Distinct fragment ions", ylim=(0, 1.05 * max(growth["n_ions"].max(), 1)))
    ion_axes.yaxis.set(major_locator=MaxNLocator(5, integer=True), major_formatter=StrMethodFormatter("{x:,.0f}"))
    for axes in (spread_axes, median_axes):
        axes.set_ylim(bottom=0)
        axes.yaxis.set_major_formatter(percent_tick)
    for axes in (median_axes, ion_axes):
        axes.set(xlabel="runs", xlim=(0, 1.04 * growth["n_runs"].max()))
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))

    keys = [Line2D([], [], color=colour(number), label=ratio) for number, ratio in enumerate(PAPER_CV)]
    for scope, marker in _MARKER_OF_SCOPE.items():
        keys.append(Line2D([], [], ls="", color=GREY, marker=marker, ms=4, label=scope))
    keys.append(Line2D([], [], ls=":", color=GREY, label="Thalassinos et al. 2012"))
    add_legend(figure, keys, most_columns=len(keys))
    return figure


def _draw_spread(axes: Axes, cvs: pd.DataFrame, number: int) -> None:
    """Draw one ratio's median CV in each scope, on a line from its best to its worst tenth."""
    cvs_of_scope = cvs.set_index("scope")
    for scope_number, (scope, marker) in enumerate(_MARKER_OF_SCOPE.items()):
        x = number + side_by_side(scope_number, len(_MARKER_OF_SCOPE), 0.6)
        row = cvs_of_scope.loc[scope]
        axes.plot([x, x], [row.best_tenth_cv, row.worst_tenth_cv], color=colour(number), linewidth=1)
        axes.plot(x, row.median_cv, marker, color=colour(number), ms=4)
        if np.isnan(row.median_cv):
            axes.text(x, 0, " none", color=GREY, rotation=90, ha="center", va="bottom", fontsize=7)
