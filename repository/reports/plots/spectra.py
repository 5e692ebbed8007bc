"""Annotated and predicted spectra."""

import re

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ionrepo.reports.plots.canvas import (
    AMBER,
    BLUE,
    GREEN,
    GREY,
    RED,
    WIDTH,
    at_most,
    hints,
    is_in_view,
    label,
    panels,
    shown_span,
    zoomable,
)
from ionrepo.reports.plots.ions import note_confidence, stems
from ionrepo.science.chemistry.peptidoforms import parse

_UNNAMED = "#c4c4c4"
_KINDS = {"abc": ("a, b", BLUE), "xyz": ("y", RED), "m": ("internal", GREEN), "p": ("precursor", "black")}
_KINDS |= {"Ifr": ("immonium and others", AMBER), "?": ("unnamed", _UNNAMED)}
_MOST_LABELS = 60


def annotated(table: pd.DataFrame) -> Figure:
    first, figure = table.iloc[0], Figure(figsize=(WIDTH, 4.6))
    ladder, peaks, errors = figure.subplots(3, 1, height_ratios=(0.8, 5, 1.1))
    errors.sharex(peaks)
    _cleavages(ladder, first.peptidoform, table["ion"].dropna())
    strongest, table = table["intensity"].max(), table[is_in_view(table["mz"])].sort_values("mz")
    names, height = table["ion"].fillna("?"), 100 * table["intensity"] / strongest
    top = height.max() if height.any() else 100  # of what a zoom leaves
    kinds = [next(own for letters, (_, own) in _KINDS.items() if name[0] in letters) for name in names]
    colours = pd.Series(kinds, table.index, object)
    peaks.vlines(table["mz"], 0, height, colors=kinds, linewidth=0.8)
    placed: list[tuple[float, float, float]] = []
    for row in height[(names != "?") & ~names.str.contains(r"\+\d?i")].nlargest(_MOST_LABELS).index:
        x, low = table["mz"][row], height[row] + 0.015 * top
        high, reach = low + 0.027 * top * len(names[row]), 0.014 * shown_span(table["mz"])
        is_clear = not ((abs(table["mz"] - x) < reach / 2) & (height > low)).any()
        if is_clear and not any(abs(x - u) < reach and low < end and high > start for u, start, end in placed):
            placed.append((x, low, high))
            peaks.text(x, low, names[row], rotation=90, ha="center", va="bottom", fontsize=6, color=colours[row])
    peaks.set(ylim=(0, 1.25 * top), ylabel="intensity (%)")
    peaks.set_yticks([tick for tick in peaks.get_yticks() if tick <= 1.001 * top])
    peaks.tick_params(labelbottom=False)
    errors.axhline(0, color=GREY, linewidth=0.5)
    errors.scatter(table["mz"], table["mass_error_ppm"], s=5, c=kinds, linewidths=0)
    errors.set(xlabel="m/z", ylabel="error (ppm)")
    keys = [Line2D([], [], color=own, label=name) for name, own in _KINDS.values() if own in kinds]
    figure.legend(handles=keys, loc="outside lower center", ncols=len(keys) or 1, fontsize=7, handlelength=1)
    texts = [
        f"{name.replace('?', 'unnamed')}\nm/z {mz:.4f}\nintensity: {share:.3g}%"
        + f"\nerror: {ppm:.1f} ppm" * pd.notna(ppm)
        for name, mz, share, ppm in zip(names, table["mz"], height, table["mass_error_ppm"], strict=True)
    ]
    for axes, y in ((peaks, height), (errors, table["mass_error_ppm"])):
        hints(axes, table["mz"], y, texts)
        zoomable(axes)
    facts = f"{first.explained_share:.0%} of the intensity explained, {first.by_share:.0%} by b and y"
    rate = f"; false annotations {first.false_annotation_rate:.1%}" if pd.notna(first.false_annotation_rate) else ""
    ladder.set_title(f"{label(f'{first.peptidoform}/{first.charge}', most=90)}\n{facts}{rate}")
    return figure


def _cleavages(axes: Axes, peptidoform: str, names: pd.Series) -> None:
    peptide = parse(peptidoform)
    length = len(peptide.sequence)
    modified = {min(max(site, 1), length) for site, _ in peptide.modifications}
    for site, residue in enumerate(peptide.sequence, 1):
        colour, size = AMBER if site in modified else "black", min(12, 330 / length)
        axes.text(site, 0, residue, ha="center", va="center_baseline", fontsize=size, color=colour)
    for series, ordinal in {found.groups() for name in names if (found := re.match(r"([by])(\d+)", name))}:
        x, side = (int(ordinal) + 0.5, -1) if series == "b" else (length - int(ordinal) + 0.5, 1)
        axes.plot([x, x, x + 0.3 * side], [0, 0.7 * side, 0.95 * side], color=RED if side > 0 else BLUE, linewidth=1)
    axes.set(xlim=(0.5, max(length, 22) + 0.5), ylim=(-1.1, 1.1))
    axes.set_axis_off()


def explained(spectra: pd.DataFrame) -> Figure:
    figure, (axes,) = panels(1, 1, 2.6)
    for column, name, colour in (("by_share", "b and y alone", GREY), ("explained_share", "all rules", BLUE)):
        text = f"{name}: median {spectra[column].median():.0%}"
        axes.hist(100 * spectra[column], np.arange(0, 101, 5).tolist(), color=colour, alpha=0.65, label=text)
    rate = spectra["false_annotation_rate"].iloc[0]
    axes.set_title(f"{len(spectra):,} spectra; false annotations {rate:.1%}")
    axes.set(xlabel="explained intensity (%)", ylabel="spectra")
    axes.legend()
    return figure


def predicted(table: pd.DataFrame) -> Figure:
    spectra = at_most([own for _, own in table.groupby(["peptidoform", "charge"], sort=False)], 12, "spectra")
    figure, all_axes = panels(len(spectra), 1, 2.3)
    for axes, ions in zip(all_axes, spectra, strict=True):
        first = ions.iloc[0]
        stems(axes, ions["fragment_mz"], ions["intensity"], ions["ion"], what="predicted intensity")
        axes.set_title(f"{label(f'{first.peptidoform}/{first.charge}')}: predicted, confidence {first.confidence:.2f}")
        axes.set(xlabel="m/z", ylabel="predicted intensity")
    note_confidence(figure, table)
    return figure
