"""Proteins' molar ratios to a reference, with a series of points for each organism, level and channel."""

import math
import textwrap

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullFormatter

from ionrepo.reports.plots.canvas import (
    COLOURS,
    GREY,
    add_legend,
    colour,
    is_narrow,
    letters_across,
    panels,
    side_by_side,
)
from ionrepo.reports.plots.interaction import add_hints, add_remark, at_most
from ionrepo.reports.plots.labels import full_name, label, labels, number_tick
from ionrepo.reports.plots.run_dots import draw_run_dots
from ionrepo.reports.tables import grouping_of

_MARKERS = "os^"  # the next one is taken when the colours repeat
_MOST_SERIES = len(_MARKERS) * len(COLOURS)
_MOST_PROTEINS = 60
_LOG_AXIS_FROM_FOLD = 30  # between the lowest and the highest ratio
_POWERS_OF_TEN_FROM_FOLD = 300  # a shorter logarithmic axis has ticks at 2 and 5 too

Series = tuple[str, ...]  # an organism, a level and a channel


def stoichiometry(table: pd.DataFrame, runs: pd.DataFrame) -> Figure:
    """Draw the table of `stoichiometry`, with a small dot for each row of `runs`, which is the same table per run."""
    series_columns = list(dict.fromkeys(["organism", grouping_of(table), "channel"]))
    means_of_series = _split_series(table, series_columns)
    runs_of_series = _split_series(runs, series_columns)
    series = at_most(list(means_of_series), _MOST_SERIES, "groups of runs")
    members = _members(table)
    reference = table["reference"].iloc[0]

    figure, (axes,) = panels(1, 1, 1.3 + len(members) * (0.16 + 0.05 * len(series)))
    keys = []
    without_reference = []
    for number, (key, text) in enumerate(zip(series, labels(series, most=44), strict=True)):
        means = means_of_series[key].set_index("protein").reindex(members.index)
        if means_of_series[key]["ratio"].isna().all():
            without_reference.append(text)
            continue
        y = pd.Series(np.arange(len(members)) + side_by_side(number, len(series), 0.7), members.index)
        marker = _MARKERS[number // len(COLOURS)]
        _draw_means(axes, means, y, full_name(*key), colour=colour(number), marker=marker)
        dots = runs_of_series[key].query("protein != reference")
        draw_run_dots(axes, dots, "ratio", dots["protein"].map(y), spread=0.5 / len(series), colour=colour(number))
        keys.append(Line2D([], [], color=colour(number), marker=marker, ms=3.5, lw=0.9, label=text))
    if without_reference:
        add_remark(f"No ratios for {'; '.join(without_reference)}: the reference {label(reference)} was not seen.")

    if "expected_ratio" in members and members["expected_ratio"].notna().any():
        rows = np.arange(len(members))
        axes.vlines(members["expected_ratio"], rows - 0.45, rows + 0.45, color="black", linestyles="dotted")
        keys.append(Line2D([], [], color="black", linestyle="dotted", label="expected"))
    _label_members(axes, members)
    _scale_ratio_axis(axes, table)
    _add_titles(axes, table, reference)
    add_legend(figure, keys, most_columns=3)
    return figure


def _split_series(table: pd.DataFrame, columns: list[str]) -> dict[Series, pd.DataFrame]:
    """Return the rows of each series, in the table's order."""
    return dict(iter(table.fillna({"channel": ""}).groupby(columns, sort=False)))


def _members(table: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each protein that is drawn, with its first known values. Those without any ratio come last."""
    members = table.groupby("protein", sort=False).first()
    in_order = members.index[np.argsort(members["ratio"].isna(), kind="stable")]
    return members.loc[at_most(in_order.tolist(), _MOST_PROTEINS, "proteins")]


def _draw_means(axes: Axes, means: pd.DataFrame, y: pd.Series, series_name: str, *, colour: str, marker: str) -> None:
    below_and_above = np.nan_to_num([means["ratio"] - means["ratio_low"], means["ratio_high"] - means["ratio"]])
    axes.errorbar(means["ratio"], y, xerr=below_and_above, fmt=marker, ms=3.5, lw=0.9, color=colour)
    texts = []
    for mean in means.itertuples():
        interval = "" if math.isnan(mean.ratio_low) else f" ({mean.ratio_low:.3g} to {mean.ratio_high:.3g})"
        texts.append(f"{series_name}\n{mean.ratio:.3g}{interval}")
    add_hints(axes, means["ratio"], y, texts, [("proteins", protein) for protein in means.index])


def _label_members(axes: Axes, members: pd.DataFrame) -> None:
    genes = members.get("genes", members.index)
    names = [(protein, gene if gene != protein else None) for protein, gene in zip(members.index, genes, strict=True)]
    axes.set_yticks(range(len(members)), labels(names, most=30))
    axes.set_ylim(len(members) - 0.5, -0.5)
    for row in np.flatnonzero(members["molar_fraction"].isna()).tolist():
        axes.text(0.01, row, "not seen", va="center", color=GREY, transform=axes.get_yaxis_transform())


def _scale_ratio_axis(axes: Axes, table: pd.DataFrame) -> None:
    fold = table[["ratio", "ratio_high"]].max().max() / table["ratio"].min()
    if fold > _LOG_AXIS_FROM_FOLD:
        axes.set_xscale("log")
        if fold < _POWERS_OF_TEN_FROM_FOLD:
            axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.xaxis.set_major_formatter(number_tick)
        axes.xaxis.set_minor_formatter(NullFormatter())  # the default writes formulas, which would show as their source
    else:
        axes.set_xlim(0, None)
    axes.grid(axis="x")


def _add_titles(axes: Axes, table: pd.DataFrame, reference: str) -> None:
    for kind in ("complex", "pathway"):
        if kind in table:
            axes.set_title(textwrap.fill(label(table[kind].iloc[0], most=80), 22 if is_narrow() else 80))
    before_brackets = "\n" if is_narrow() else " "
    axes.set_xlabel(
        f"molar ratio to {label(reference, most=letters_across(6))}{before_brackets}(mean and 95% interval)"
    )
