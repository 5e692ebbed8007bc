"""How the ratios' variation and the number of distinct ions settle as runs are added."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, PercentFormatter, StrMethodFormatter

from ionrepo.reports.plots.canvas import GREY, colour, panels
from ionrepo.science.ions.variation import PAPER_CV

_MARKERS = {"within experiments": "o", "between experiments": "s"}


def settling(ratios: pd.DataFrame, growth: pd.DataFrame) -> Figure:
    figure, (spread, medians, ions) = panels(3, 3, 2.6)
    for number, (name, paper_cv) in enumerate(PAPER_CV.items()):
        own, tint = ratios[ratios["ratio"] == name].set_index("scope"), colour(number)
        for shift, (scope, marker) in zip((-0.15, 0.15), _MARKERS.items(), strict=True):
            low, middle, high = own.loc[scope][["best_tenth_cv", "median_cv", "worst_tenth_cv"]]
            spread.plot([number + shift] * 2, [low, high], color=tint, linewidth=1)
            spread.plot(number + shift, middle, marker, color=tint, ms=4)
            if np.isnan(middle):
                spread.text(number + shift, 0, " none", color=GREY, rotation=90, ha="center", va="bottom", fontsize=7)
        spread.hlines(paper_cv, number - 0.35, number + 0.35, color=tint, linestyle=":", linewidth=1)
        medians.plot(growth["n_runs"], growth[f"{name}_cv"], ".-", color=tint, linewidth=1)
        medians.axhline(paper_cv, color=tint, linestyle=":", linewidth=1)
    spread.set(title="CV: median, best and worst tenth", xticks=range(len(PAPER_CV)), xticklabels=list(PAPER_CV))
    medians.set_title("Median CV over all runs so far")
    ions.plot(growth["n_runs"], growth["n_ions"], ".-", color="black", linewidth=1)
    ions.set(title="Distinct fragment ions", ylim=(0, 1.05 * max(growth["n_ions"].max(), 1)))
    ions.yaxis.set(major_locator=MaxNLocator(5, integer=True), major_formatter=StrMethodFormatter("{x:,.0f}"))
    for axes in (spread, medians):
        axes.set_ylim(bottom=0)
        axes.yaxis.set_major_formatter(PercentFormatter(1, 0))
    for axes in (medians, ions):
        axes.set(xlabel="runs", xlim=(0, 1.04 * growth["n_runs"].max()))
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    keys = [Line2D([], [], color=colour(number), label=name) for number, name in enumerate(PAPER_CV)]
    keys += [Line2D([], [], ls="", color=GREY, marker=marker, ms=4, label=scope) for scope, marker in _MARKERS.items()]
    keys.append(Line2D([], [], ls=":", color=GREY, label="Thalassinos et al. 2012"))
    figure.legend(handles=keys, loc="outside lower center", ncols=len(keys))
    return figure
