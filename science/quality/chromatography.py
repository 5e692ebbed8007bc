"""A run's chromatography metrics and search-criteria flags (Thalassinos et al. 2012)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

# PLGS derives its windows from the resolution; these are the ones it sets at a resolution of 10,000.
LOWEST_RESOLUTION = 10_000
WIDEST_TOLERANCE_PPM = {"precursor": 10.0, "product": 25.0}


@dataclass(frozen=True)
class Chromatography:
    n_peptides: int
    rt_median_min: float | None = None
    rt_iqr_min: float | None = None
    rt_iqr_share: float | None = None
    peptides_per_min: float | None = None
    fwhm_mean_min: float | None = None
    peak_width_mean_min: float | None = None


def measure(rt_min: np.ndarray, fwhm_min: np.ndarray, peak_width_min: np.ndarray) -> Chromatography:
    """Summarize a run's times and peak widths. Each array has an entry per peptide, NaN where it was not measured."""
    times = rt_min[~np.isnan(rt_min)]
    widths = {"fwhm_mean_min": _mean(fwhm_min), "peak_width_mean_min": _mean(peak_width_min)}
    if not len(times):
        return Chromatography(0, **widths)
    first, median, third = (float(value) for value in np.percentile(times, [25, 50, 75]))
    iqr, whole = third - first, float(np.ptp(times))
    within = int(np.count_nonzero((times >= first) & (times <= third)))
    return Chromatography(
        len(times), median, iqr, iqr / whole if whole else None, within / iqr if iqr else None, **widths
    )


def _mean(values: np.ndarray) -> float | None:
    known = values[~np.isnan(values)]
    return float(known.mean(dtype=np.float64)) if len(known) else None


def criteria_flags(criteria: Mapping[str, Any]) -> list[str]:
    flags = []
    if criteria.get("resolution", np.inf) < LOWEST_RESOLUTION:
        flags.append(f"resolution {criteria['resolution']:.0f} is below {LOWEST_RESOLUTION}")
    for ion, widest in WIDEST_TOLERANCE_PPM.items():
        if (tolerance := criteria.get(f"{ion}_tolerance_ppm", 0)) > widest:
            flags.append(f"{ion} tolerance {tolerance:.1f} ppm is above {widest:.0f}")
    return flags
