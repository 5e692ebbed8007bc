"""Proteins' amounts across tissues or conditions: bars for a few proteins, and a heat map for many."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ionrepo.reports.plots.canvas import FULL_WIDTH, add_legend, bar_style, colour, is_narrow, panels, side_by_side
from ionrepo.reports.plots.interaction import add_hints, add_remark
from ionrepo.reports.plots.labels import labels, levels_in_table_order
from ionrepo.reports.plots.run_dots import draw_run_dots
from ionrepo.reports.tables import grouping_of

_MOST_AS_BARS = 8  # proteins
_BARS_BREADTH = 0.8  # of the distance between levels
_MOST_LETTERS_BESIDE = 12  # longer labels leave a half-width panel no room for its axis' title on one line
_MOST_ROW_LABELS = 90
_MOST_COLUMN_LABELS = 45
_MOST_LETTERS_LEVEL = 70  # with more in all, the columns' labels are turned upright


class _Measure(NamedTuple):
    column: str
    title: str


def abundance(table: pd.DataFrame, runs: pd.DataFrame) -> Figure:
    """Draw the table of `abundance` as bars, with a dot for each row of `runs`, which is the same table per run.

    Many proteins, or a table that is itself per run, are drawn as a heat map.
    """
    is_normalized = table["normalized"].notna().any()
    relative = _Measure("normalized", "normalized P1") if is_normalized else _Measure("molar_fraction", "P1")
    if "run" in table or table["protein"].nunique() > _MOST_AS_BARS:
        return _heat_map(table, relative)
    measures = [relative]
    if table["amount_fmol"].notna().any():
        measures.append(_Measure("amount_fmol", "fmol on column"))
    return _bar_charts(table, runs, measures)


def _bar_charts(table: pd.DataFrame, runs: pd.DataFrame, measures: list[_Measure]) -> Figure:
    """Draw a panel per protein and measure. Each level has a bar per series, which is an organism and a channel."""
    grouping = grouping_of(table)
    levels = levels_in_table_order(table, grouping)
    series = sorted(set(_series_of_rows(table)))

    def with_places(rows: pd.DataFrame) -> pd.DataFrame:
        number = np.array([series.index(key) for key in _series_of_rows(rows)], int)
        y = pd.Index(levels).get_indexer(rows[grouping]) + side_by_side(number, len(series), _BARS_BREADTH)
        return rows.assign(series_number=number, y=y)

    table = with_places(table)
    runs = with_places(runs)
    proteins = table["protein"].unique().tolist()
    panel_height = 0.9 + 0.17 * len(levels) * max(len(series), 1.5)
    figure, all_axes = panels(len(proteins) * len(measures), len(measures), panel_height)
    level_labels = labels(levels, most=28)
    is_cramped = (is_narrow() or len(measures) > 1) and max(map(len, level_labels)) > _MOST_LETTERS_BESIDE
    before_brackets = "\n" if is_cramped else " "
    unused_axes = iter(all_axes)
    for protein, title in zip(proteins, labels(proteins, most=30), strict=True):
        means = table[table["protein"] == protein]
        dots = runs[runs["protein"] == protein]
        for measure in measures:
            axes = next(unused_axes)
            _draw_bars(axes, means, dots, measure.column, breadth=_BARS_BREADTH / len(series))
            axes.set_yticks(range(len(levels)), level_labels)
            axes.set(title=title, xlabel=f"{measure.title}{before_brackets}(mean ± SD; a dot is a run)")
            axes.set(xlim=(0, None), ylim=(len(levels) - 0.5, -0.5))
            axes.locator_params(axis="x", nbins=5)
            axes.grid(axis="x")
    keys = [Patch(alpha=0.6, label=text, **bar_style(number)) for number, text in enumerate(labels(series, most=42))]
    add_legend(figure, keys, most_columns=4)
    return figure


def _series_of_rows(rows: pd.DataFrame) -> list[tuple[str, str]]:
    return list(zip(rows["organism"], rows["channel"].fillna(""), strict=True))


def _draw_bars(axes: Axes, means: pd.DataFrame, runs: pd.DataFrame, column: str, breadth: float) -> None:
    for number, bars in means.groupby("series_number"):
        dots = runs[runs["series_number"] == number]
        draw_run_dots(axes, dots, column, dots["y"], spread=0.7 * breadth, colour="black")
        axes.barh(
            bars["y"],
            bars[column].fillna(0),
            height=0.9 * breadth,
            xerr=bars[f"{column}_sd"].fillna(0),
            error_kw={"linewidth": 0.7},
            alpha=0.6,
            **bar_style(number),
        )
        for y in bars["y"][bars["n_runs"] == 0]:
            axes.text(0, y, " not seen", va="center", fontsize=7, color=colour(number))


def _heat_map(table: pd.DataFrame, measure: _Measure) -> Figure:
    """Draw each protein against its own mean, with similar proteins together. A strip beside them has those means."""
    log2_amounts, column_names = _log2_matrix(table, measure.column)
    means = log2_amounts.mean(axis=1)
    changes = _with_similar_rows_together(log2_amounts.sub(means, axis=0))
    column_labels = labels(column_names, most=32)
    height = 1.9 + 0.13 * min(len(changes), _MOST_ROW_LABELS) + 0.045 * max(map(len, column_labels))
    figure = Figure(figsize=(FULL_WIDTH, height))
    axes, strip = figure.subplots(1, 2, width_ratios=[24, 1], sharey=True)

    cells: dict[str, Any] = {"aspect": "auto", "interpolation": "nearest"}
    colour_limit = max(1, float(np.nanquantile(changes.abs(), 0.99)))
    colour_map = colormaps["RdBu_r"].with_extremes(bad="#9a9a9a")
    changes_image = axes.imshow(changes, colour_map, vmin=-colour_limit, vmax=colour_limit, **cells)
    means_image = strip.imshow(means[changes.index].to_frame() * np.log10(2), "viridis", **cells)
    _add_cell_hints(axes, changes, column_labels)

    _label_evenly(axes.xaxis, column_labels, _MOST_COLUMN_LABELS, "columns")
    _label_evenly(axes.yaxis, labels(changes.index, most=28), _MOST_ROW_LABELS, "proteins")
    axes.tick_params("x", labelrotation=90 if sum(map(len, column_labels)) > _MOST_LETTERS_LEVEL else 0)
    strip.set_xticks([0], ["mean"], size=7)
    strip.tick_params(left=False)
    is_clipped = changes.abs().max().max() > colour_limit
    figure.colorbar(
        changes_image,
        ax=axes,
        label=f"log2 of {measure.title} over the protein's mean; grey: not seen",
        extend="both" if is_clipped else "neither",
        location="top",
        aspect=40,
        shrink=0.7,
    )
    figure.colorbar(means_image, ax=strip, label=f"mean log10 {measure.title}", fraction=0.9, aspect=30)
    return figure


def _log2_matrix(table: pd.DataFrame, column: str) -> tuple[pd.DataFrame, list[tuple[object, ...]]]:
    """Return proteins x numbered columns, and the parts of each column's name: organism, level, run and channel."""
    grouping = grouping_of(table)
    name_columns = [grouping]
    sort_columns = ["organism", "level_rank", "channel"]
    if table["organism"].nunique() > 1 and grouping != "organism":
        name_columns.insert(0, "organism")
    if "run" in table:
        name_columns.append("run")
        sort_columns = ["organism", "level_rank", "run", "run_id", "channel"]
    name_columns.append("channel")

    level_rank = pd.Index(levels_in_table_order(table, grouping)).get_indexer(table[grouping])
    place = table.assign(level_rank=level_rank).groupby(sort_columns, dropna=False).ngroup()
    names = list(table[name_columns].groupby(place).first().itertuples(index=False, name=None))
    amounts = table[column].set_axis(pd.MultiIndex.from_arrays([table["protein"], place]))
    return np.log2(amounts).unstack().reindex(columns=range(len(names))), names


def _with_similar_rows_together(changes: pd.DataFrame) -> pd.DataFrame:
    if len(changes) <= 2:
        return changes
    from scipy.cluster import hierarchy  # slow to import

    tree = hierarchy.linkage(changes.fillna(0), "average")
    return changes.iloc[hierarchy.leaves_list(tree)]


def _add_cell_hints(axes: Axes, changes: pd.DataFrame, column_labels: list[str]) -> None:
    rows, columns = np.nonzero(changes.notna().to_numpy())
    proteins = changes.index[rows]
    folds = 2 ** changes.to_numpy()[rows, columns]
    texts = (
        f"{protein}\n{column_labels[column]}\n{fold:.2f} times its mean"
        for protein, column, fold in zip(proteins, columns, folds, strict=True)
    )
    add_hints(axes, columns, rows, texts, [("proteins", protein) for protein in proteins])


def _label_evenly(axis: Axis, texts: list[str], most: int, what: str) -> None:
    """Label every row or column, or where they are too many, evenly spaced ones."""
    step = math.ceil(len(texts) / most)
    axis.set_ticks(range(0, len(texts), step), texts[::step], size=7)
    if step > 1:
        add_remark(f"All {len(texts):,} {what} are drawn, and one in {step} is labelled.")
