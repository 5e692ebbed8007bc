"""An annotated spectrum, and how much of many spectra their annotation explains."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ionrepo.reports.plots.canvas import AMBER, BLUE, FULL_WIDTH, GREEN, GREY, RED, add_legend, panels
from ionrepo.reports.plots.interaction import add_hints, is_in_view, limit_zoom, make_zoomable, shown_span
from ionrepo.reports.plots.labels import label
from ionrepo.science.chemistry.notation import parse_peptide


class _IonKind(NamedTuple):
    first_letters: str  # of its names in mzPAF
    title: str
    colour: str


class _LabelBox(NamedTuple):
    mz: float
    bottom: float
    top: float


_UNNAMED = "?"
_ION_KINDS = [
    _IonKind("abc", "a, b", BLUE),
    _IonKind("xyz", "y", RED),
    _IonKind("m", "internal", GREEN),
    _IonKind("p", "precursor", "black"),
    _IonKind("Ifr", "immonium and others", AMBER),
    _IonKind(_UNNAMED, "unnamed", "#c4c4c4"),
]
_COLOUR_OF_LETTER = {letter: kind.colour for kind in _ION_KINDS for letter in kind.first_letters}
_ISOTOPE = r"\+\d?i"
_B_OR_Y_ION = re.compile(r"([by])(\d+)")
_MOST_LABELS = 60
# The size of an upright label, as shares of the tallest peak and of the m/z axis.
_LABEL_GAP = 0.015
_LETTER_LENGTH = 0.027
_LABEL_BREADTH = 0.014
_FEWEST_RESIDUE_PLACES = 22  # a shorter peptide is not stretched to the full width


def annotated(table: pd.DataFrame) -> Figure:
    """Draw the table of `annotate`: the peptide with its cleavages, the named peaks, and their mass errors."""
    limit_zoom(table["mz"])
    first = table.iloc[0]
    peaks = table.assign(name=table["ion"].fillna(_UNNAMED), height=100 * table["intensity"] / table["intensity"].max())
    peaks = peaks[is_in_view(peaks["mz"])].sort_values("mz")
    colours = [_COLOUR_OF_LETTER[name[0]] for name in peaks["name"]]

    figure = Figure(figsize=(FULL_WIDTH, 4.6))
    sequence_axes, peak_axes, error_axes = figure.subplots(3, 1, height_ratios=(0.8, 5, 1.1))
    error_axes.sharex(peak_axes)
    _draw_cleavages(sequence_axes, first.peptidoform, table["ion"].dropna())
    sequence_axes.set_title(_title(first))
    _draw_peaks(peak_axes, peaks, colours)
    error_axes.axhline(0, color=GREY, linewidth=0.5)
    error_axes.scatter(peaks["mz"], peaks["mass_error_ppm"], s=5, c=colours, linewidths=0)
    error_axes.set(xlabel="m/z", ylabel="error (ppm)")

    texts = _hint_texts(peaks)
    for axes, y in ((peak_axes, peaks["height"]), (error_axes, peaks["mass_error_ppm"])):
        add_hints(axes, peaks["mz"], y, texts)
        make_zoomable(axes)
    keys = [Line2D([], [], color=kind.colour, label=kind.title) for kind in _ION_KINDS if kind.colour in colours]
    add_legend(figure, keys, most_columns=len(keys), fontsize=7, handlelength=1)
    return figure


def explained(spectra: pd.DataFrame) -> Figure:
    """Draw histograms of the intensity that b and y ions, and all rules, explain. The table has a row per spectrum."""
    figure, (axes,) = panels(1, 1, 2.6)
    percent_bins = np.arange(0, 101, 5).tolist()
    for column, name, colour in (("by_share", "b and y alone", GREY), ("explained_share", "all rules", BLUE)):
        text = f"{name}: median {spectra[column].median():.0%}"
        axes.hist(100 * spectra[column], percent_bins, color=colour, alpha=0.65, label=text)
    false_rate = spectra["false_annotation_rate"].iloc[0]
    axes.set_title(f"{len(spectra):,} spectra; false annotations {false_rate:.1%}")
    axes.set(xlabel="explained intensity (%)", ylabel="spectra")
    axes.legend()
    return figure


def _title(peak: pd.Series) -> str:
    name = label(f"{peak.peptidoform}/{peak.charge}", most=90)
    facts = f"{peak.explained_share:.0%} of the intensity explained, {peak.by_share:.0%} by b and y"
    if pd.notna(peak.false_annotation_rate):
        facts += f"; false annotations {peak.false_annotation_rate:.1%}"
    return f"{name}\n{facts}"


def _hint_texts(peaks: pd.DataFrame) -> list[str]:
    texts = []
    for peak in peaks.itertuples():
        text = f"{peak.name.replace(_UNNAMED, 'unnamed')}\nm/z {peak.mz:.4f}\nintensity: {peak.height:.3g}%"
        if pd.notna(peak.mass_error_ppm):
            text += f"\nerror: {peak.mass_error_ppm:.1f} ppm"
        texts.append(text)
    return texts


def _draw_peaks(axes: Axes, peaks: pd.DataFrame, colours: list[str]) -> None:
    tallest = peaks["height"].max() if peaks["height"].any() else 100  # of what a zoom leaves
    axes.vlines(peaks["mz"], 0, peaks["height"], colors=colours, linewidth=0.8)
    _label_peaks(axes, peaks, tallest)
    axes.set(ylim=(0, 1.25 * tallest), ylabel="intensity (%)")
    axes.set_yticks([tick for tick in axes.get_yticks() if tick <= 1.001 * tallest])  # the room above is for labels
    axes.tick_params(labelbottom=False)


def _label_peaks(axes: Axes, peaks: pd.DataFrame, tallest: float) -> None:
    """Name the tallest named peaks that are no isotopes, where the label crosses no peak and no other label."""
    breadth_mz = _LABEL_BREADTH * shown_span(peaks["mz"])
    deserves_label = (peaks["name"] != _UNNAMED) & ~peaks["name"].str.contains(_ISOTOPE)
    boxes: list[_LabelBox] = []
    for peak in peaks[deserves_label].nlargest(_MOST_LABELS, "height").itertuples():
        bottom = peak.height + _LABEL_GAP * tallest
        top = bottom + _LETTER_LENGTH * tallest * len(peak.name)
        crosses_peak = ((abs(peaks["mz"] - peak.mz) < breadth_mz / 2) & (peaks["height"] > bottom)).any()
        crosses_label = any(
            abs(peak.mz - box.mz) < breadth_mz and bottom < box.top and top > box.bottom for box in boxes
        )
        if crosses_peak or crosses_label:
            continue
        boxes.append(_LabelBox(mz=peak.mz, bottom=bottom, top=top))
        colour = _COLOUR_OF_LETTER[peak.name[0]]
        axes.text(peak.mz, bottom, peak.name, rotation=90, ha="center", va="bottom", fontsize=6, color=colour)


def _draw_cleavages(axes: Axes, peptidoform: str, ion_names: pd.Series) -> None:
    """Write the sequence, with a hook between residues for each b ion (down and left) and y ion (up and right)."""
    peptide = parse_peptide(peptidoform)
    length = len(peptide.sequence)
    modified_sites = {min(max(site, 1), length) for site, _ in peptide.modifications}  # a terminus marks its residue
    font_size = min(12, 330 / length)
    for site, residue in enumerate(peptide.sequence, 1):
        colour = AMBER if site in modified_sites else "black"
        axes.text(site, 0, residue, ha="center", va="center_baseline", fontsize=font_size, color=colour)

    cleavages = {(match[1], int(match[2])) for match in map(_B_OR_Y_ION.match, ion_names) if match}
    for series, ordinal in sorted(cleavages):
        if series == "b":
            x = ordinal + 0.5
            axes.plot([x, x, x - 0.3], [0, -0.7, -0.95], color=BLUE, linewidth=1)
        else:
            x = length - ordinal + 0.5
            axes.plot([x, x, x + 0.3], [0, 0.7, 0.95], color=RED, linewidth=1)
    axes.set(xlim=(0.5, max(length, _FEWEST_RESIDUE_PLACES) + 0.5), ylim=(-1.1, 1.1))
    axes.set_axis_off()
