"""A precursor's fragment chromatograms, beside its ratios mirrored against the repository's."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from ionrepo.reports.plots.canvas import GREY, VIEW, colour, hints, label, panels
from ionrepo.science.dia.evidence import Evidence


def chromatograms(evidence: list[Evidence]) -> Figure:
    side_by_side = {} if VIEW.get().is_narrow else {"width_ratios": [3, 2]}
    figure, all_axes = panels(2 * len(evidence), 2, 1.75, **side_by_side)
    has_samples = len({own.precursor["sample"] for own in evidence}) > 1
    for own, left, right in zip(evidence, all_axes[::2], all_axes[1::2], strict=True):
        row = own.precursor
        name = label(row.protein, row.genes, row["sample"] if has_samples else None, most=40)
        left.set_title(f"{name}: {row.protein_status}\n{label(row.peptidoform, most=44)}/{row.charge}", fontsize=7.5)
        facts = {"q = {:.2g}": row.q_value, "agreement {:.2f}": row.agreement, "{:+.1f} ppm": row.mass_error_ppm}
        details = ", ".join(form.format(value) for form, value in facts.items() if pd.notna(value))
        right.set_title(f"{row.status}\n{details}", fontsize=7.5)
        _traces(left, own)
        _mirror(right, own)
    return figure


def _traces(axes: Axes, own: Evidence) -> None:
    is_interfered = own.ions["is_interfered"].to_numpy()
    for number, trace in enumerate(own.traces):
        axes.plot(
            own.times,
            trace,
            color=colour(number),
            lw=1,
            ls="dotted" if is_interfered[number] else "solid",
            marker=".",
            ms=2.5,
        )
        ion, points = own.ions["ion"].iloc[number], zip(own.times, trace, strict=True)
        hints(axes, own.times, trace, [f"{ion}\n{height:,.0f} at {time:.2f} min" for time, height in points])
    apex, expected, limits = own.precursor.rt_min, own.precursor.rt_expected_min, axes.get_xlim()
    if pd.notna(apex):
        axes.axvspan(apex - own.reach_min, apex + own.reach_min, color="#f0f0f0", zorder=0)
    if limits[0] <= expected <= limits[1]:
        axes.axvline(expected, color=GREY, lw=0.7, ls="dashed")
    when = f" (expected at {expected:.2f})" if pd.notna(expected) else ""
    axes.set(
        xlabel=f"minutes{when}",
        ylabel="intensity",
        xlim=limits,
        ylim=(0, max(own.traces[~is_interfered].max(initial=0) * 1.15, 1)),
    )
    axes.yaxis.set_major_formatter(EngFormatter(sep=""))
    axes.ticklabel_format(axis="x", useOffset=False)
    axes.locator_params(nbins=5)


def _mirror(axes: Axes, own: Evidence) -> None:
    """Against the pattern that fits best. An ion that is interfered with is left out on both sides."""
    is_clean = ~own.ions["is_interfered"].to_numpy()
    areas, patterns = own.ions["area"].fillna(0).to_numpy() * is_clean, own.patterns[:, : len(own.ions)] * is_clean
    pattern = patterns[np.argmax(patterns @ areas / np.maximum(np.linalg.norm(patterns, axis=1), 1e-30))]
    places, colours = np.arange(len(areas)), [colour(number) for number in range(len(areas))]
    shares = [values / max(values.sum(), 1e-30) for values in (areas, pattern)]
    axes.bar(places, shares[0], 0.55, color=colours)
    axes.bar(places, -shares[1], 0.55, color=colours, alpha=0.45)
    for values, sign, what in ((shares[0], 1, "measured"), (shares[1], -1, "in the repository")):
        texts = [f"{ion}: {share:.1%} {what}" for ion, share in zip(own.ions["ion"], values, strict=True)]
        hints(axes, places, sign * values / 2, texts)
    for place in places[~is_clean]:
        axes.text(place, 0, "interference", rotation=90, ha="center", va="center", fontsize=7, backgroundcolor="white")
    axes.axhline(0, zorder=1, color="black", lw=0.6)
    reach = 1.35 * max(np.max(shares), 0.1)
    axes.set(ylim=(-reach, reach), xlim=(-0.6, len(areas) - 0.4), ylabel="share of the ions")
    axes.set_xticks(places, own.ions["ion"], fontsize=7, rotation=90 * (len(areas) > 7))
    axes.yaxis.set_major_formatter(lambda value, _: f"{abs(value):.1f}")
    for height, text in ((0.93, "measured"), (0.07, "repository")):
        axes.text(1, height, text, ha="right", va="center", color=GREY, fontsize=7, transform=axes.transAxes)
