"""A precursor's fragment chromatograms, beside its ratios mirrored against the repository's."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from ionrepo.reports.plots.canvas import GREY, colour, is_narrow, panels
from ionrepo.reports.plots.interaction import add_hints, add_remark
from ionrepo.reports.plots.labels import known_facts, labels, unsigned_tick
from ionrepo.science.dia.evidence import Evidence

_TINY = 1e-30  # in place of a divisor of 0
_MOST_LEVEL_LABELS = 7  # the names of more ions are turned upright


def chromatograms(evidence: list[Evidence], n_precursors: int) -> Figure:
    """Draw two panels for each precursor's evidence. The figure says so if these are not all of the `n_precursors`."""
    if len(evidence) < n_precursors:
        add_remark(f"The picture shows {len(evidence)} of {n_precursors:,} precursors.")
    grid = {} if is_narrow() else {"width_ratios": [3, 2]}
    figure, all_axes = panels(2 * len(evidence), 2, 1.75, **grid)
    titles = _titles([item.precursor for item in evidence])
    for item, title, trace_axes, share_axes in zip(evidence, titles, all_axes[::2], all_axes[1::2], strict=True):
        precursor = item.precursor
        facts = {
            "q = {:.2g}": precursor.q_value,
            "agreement {:.2f}": precursor.agreement,
            "{:+.1f} ppm": precursor.mass_error_ppm,
        }
        trace_axes.set_title(title, fontsize=7.5)
        share_axes.set_title(f"{precursor.status}\n{known_facts(facts)}", fontsize=7.5)
        _draw_traces(trace_axes, item)
        _draw_shares(share_axes, item)
    return figure


def _titles(precursors: list[pd.Series]) -> list[str]:
    has_several_samples = len({row["sample"] for row in precursors}) > 1
    protein_names = [(row.protein, row.genes, row["sample"] if has_several_samples else None) for row in precursors]
    proteins = labels(protein_names, most=36 if is_narrow() else 40)
    peptides = labels([row.peptidoform for row in precursors], most=38 if is_narrow() else 44)
    return [
        f"{protein}: {row.protein_status}\n{peptide}/{row.charge}"
        for row, protein, peptide in zip(precursors, proteins, peptides, strict=True)
    ]


def _draw_traces(axes: Axes, evidence: Evidence) -> None:
    """Draw each ion's chromatogram. One that is interfered with is dotted, and may leave the panel at the top."""
    is_interfered = evidence.ions["is_interfered"].to_numpy()
    for number, (ion, trace) in enumerate(zip(evidence.ions["ion"], evidence.traces, strict=True)):
        line_style = "dotted" if is_interfered[number] else "solid"
        axes.plot(evidence.times, trace, color=colour(number), lw=1, ls=line_style, marker=".", ms=2.5)
        points = zip(evidence.times, trace, strict=True)
        add_hints(axes, evidence.times, trace, [f"{ion}\n{height:,.0f} at {time:.2f} min" for time, height in points])

    first_min, last_min = axes.get_xlim()
    apex_min = evidence.precursor.rt_min
    expected_min = evidence.precursor.rt_expected_min
    if pd.notna(apex_min):
        axes.axvspan(apex_min - evidence.reach_min, apex_min + evidence.reach_min, color="#f0f0f0", zorder=0)
    if first_min <= expected_min <= last_min:
        axes.axvline(expected_min, color=GREY, lw=0.7, ls="dashed")
    highest_clean = evidence.traces[~is_interfered].max(initial=0)
    axes.set(
        xlabel=f"minutes (expected at {expected_min:.2f})" if pd.notna(expected_min) else "minutes",
        ylabel="intensity",
        xlim=(first_min, last_min),
        ylim=(0, max(1.15 * highest_clean, 1)),
    )
    axes.yaxis.set_major_formatter(EngFormatter(sep=""))
    axes.locator_params(nbins=5)


def _draw_shares(axes: Axes, evidence: Evidence) -> None:
    """Draw the ions' shares above those of the pattern that fits best. Ions with interference are left out of both."""
    ions = evidence.ions["ion"]
    is_clean = ~evidence.ions["is_interfered"].to_numpy()
    areas = evidence.ions["area"].fillna(0).to_numpy() * is_clean
    patterns = evidence.patterns[:, : len(ions)] * is_clean
    fits = patterns @ areas / np.maximum(np.linalg.norm(patterns, axis=1), _TINY)
    measured = _as_shares(areas)
    expected = _as_shares(patterns[np.argmax(fits)])

    x = np.arange(len(ions))
    colours = [colour(number) for number in range(len(ions))]
    axes.bar(x, measured, 0.55, color=colours)
    axes.bar(x, -expected, 0.55, color=colours, alpha=0.45)
    for heights, source in ((measured, "measured"), (-expected, "in the repository")):
        texts = [f"{ion}: {abs(height):.1%} {source}" for ion, height in zip(ions, heights, strict=True)]
        add_hints(axes, x, heights / 2, texts)
    for place in x[~is_clean]:
        axes.text(place, 0, "interference", rotation=90, ha="center", va="center", fontsize=7, backgroundcolor="white")

    axes.axhline(0, zorder=1, color="black", lw=0.6)
    y_limit = 1.35 * max(measured.max(), expected.max(), 0.1)
    axes.set(xlim=(-0.6, len(ions) - 0.4), ylim=(-y_limit, y_limit), ylabel="share of the ions")
    axes.set_xticks(x, ions, fontsize=7, rotation=90 if len(ions) > _MOST_LEVEL_LABELS else 0)
    axes.locator_params(axis="y", nbins=5)
    axes.yaxis.set_major_formatter(unsigned_tick)
    for y, text in ((0.93, "measured"), (0.07, "repository")):
        axes.text(1, y, text, ha="right", va="center", color=GREY, fontsize=7, transform=axes.transAxes)


def _as_shares(intensities: np.ndarray) -> np.ndarray:
    return intensities / max(intensities.sum(), _TINY)
