"""A spectrum of named ions, drawn as stems."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.transforms import ScaledTranslation

from ionrepo.reports.plots.canvas import BLUE, GREY, RED, width
from ionrepo.reports.plots.interaction import (
    POINTS_PER_INCH,
    add_hints,
    add_remark,
    is_in_view,
    make_zoomable,
    shown_span,
)

_COLOUR_OF_SERIES = {"y": RED, "b": BLUE}
_MOST_LABELS = 18
_FEW_PEAKS = 5  # so many get wider margins, and all get a label
_LETTER_INCHES = 0.086
_LABEL_HEIGHT_SHARE = 0.08  # of the tallest peak
_LABEL_HEIGHT_POINTS = 8


def shown_mz(ions: pd.DataFrame) -> pd.Series:
    """Return the m/z at which each ion is drawn: the theoretical one, or where that is unknown the reported one."""
    return ions["theoretical_fragment_mz"].fillna(ions["fragment_mz"])


def mz_axis_title(ions: pd.DataFrame) -> str:
    """Return the title that says which m/z these ions are drawn at."""
    is_theoretical = ions["theoretical_fragment_mz"].notna()
    if is_theoretical.all():
        return "theoretical m/z"
    return "theoretical m/z, or else reported" if is_theoretical.any() else "reported m/z"


def draw_stems(axes: Axes, ions: pd.DataFrame, height: pd.Series, quantity: str, sd: pd.Series | None = None) -> float:
    """Draw a zoomable spectrum of the rows of `ions`, and return how far the tallest peak in view reaches.

    `quantity` names the heights in hints. Negative ones hang down, for a mirror.
    """
    known_mz = shown_mz(ions)
    if known_mz.isna().any():
        add_remark("Ions without an m/z are not drawn: no run reported it, and a label or a mass is unknown.")
    peaks = pd.DataFrame(
        {
            "mz": known_mz,
            "is_theoretical": ions["theoretical_fragment_mz"].notna(),
            "height": height,
            "ion": ions["ion"],
            "sd": 0 if sd is None else sd.fillna(0),
        }
    ).dropna()
    margin = 0.12 if len(peaks) <= _FEW_PEAKS else 0.04
    peaks = peaks[is_in_view(peaks["mz"])].sort_values("mz")
    mz = peaks["mz"].to_numpy(float)
    heights = peaks["height"].to_numpy(float)
    sds = peaks["sd"].to_numpy(float)
    names = peaks["ion"].tolist()

    axes.vlines(mz, 0, heights, colors=[_COLOUR_OF_SERIES.get(name[0], GREY) for name in names], linewidth=1.6)
    varies = sds > 0
    _draw_error_bars(axes, mz[varies], heights[varies], sds[varies])
    add_hints(axes, mz, heights, _hint_texts(peaks, quantity))
    make_zoomable(axes)

    tips = heights + np.sign(heights) * sds
    _label_peaks(axes, names, mz=mz, heights=heights, tips=tips)
    tallest = float(np.abs(tips).max(initial=0))
    axes.margins(x=margin)
    if (tips >= 0).all():
        axes.set_ylim(0, 1.15 * tallest or 1)
    return tallest


def _draw_error_bars(axes: Axes, mz: np.ndarray, heights: np.ndarray, sds: np.ndarray) -> None:
    axes.vlines(mz, heights - sds, heights + sds, colors="black", linewidth=0.6)
    axes.plot(np.tile(mz, 2), np.append(heights - sds, heights + sds), "_", color="black", ms=4, mew=0.6)


def _hint_texts(peaks: pd.DataFrame, quantity: str) -> list[str]:
    texts = []
    for peak in peaks.itertuples():
        spread = f" ± {peak.sd:.2g}" if peak.sd else ""
        mz_name = "m/z" if peak.is_theoretical else "reported m/z"
        texts.append(f"{peak.ion}\n{mz_name} {peak.mz:.4f}\n{quantity}: {abs(peak.height):.3g}{spread}")
    return texts


def _label_peaks(axes: Axes, names: list[str], *, mz: np.ndarray, heights: np.ndarray, tips: np.ndarray) -> None:
    """Name the tallest peaks. Colliding labels are stacked if the peaks are few; otherwise the weaker gives way."""
    mz_per_letter = _LETTER_INCHES * shown_span(mz) / (axes.get_position().width * width())
    label_height = _LABEL_HEIGHT_SHARE * np.abs(tips).max(initial=0)
    labelled: list[int] = []
    for peak in np.argsort(-np.abs(heights), kind="stable")[:_MOST_LABELS]:
        is_beside = np.abs(mz[labelled] - mz[peak]) < mz_per_letter * max(len(names[peak]), 3)
        is_level = np.abs(tips[labelled] - tips[peak]) < label_height
        n_in_the_way = np.sum(is_beside & is_level)
        if n_in_the_way and len(mz) > _FEW_PEAKS:
            continue
        labelled.append(peak)
        is_upward = heights[peak] > 0
        lift_inches = (2 + _LABEL_HEIGHT_POINTS * n_in_the_way) / POINTS_PER_INCH
        lift = ScaledTranslation(0, lift_inches if is_upward else -lift_inches, axes.figure.dpi_scale_trans)
        axes.text(
            mz[peak],
            tips[peak],
            names[peak],
            transform=axes.transData + lift,
            ha="center",
            va="bottom" if is_upward else "top",
            size=7,
            in_layout=False,
        )
