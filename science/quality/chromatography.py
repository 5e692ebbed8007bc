"""A run's chromatography metrics, and the flags for its search criteria.

Source: Thalassinos et al., J. Am. Soc. Mass Spectrom. 2012.

1. Take the median and the interquartile range (IQR) of the peptides' measured retention times.
2. Give the IQR as a share of the time from the first peptide to the last, and the peptides per minute within it.
3. Take the mean peak width.
4. A low resolution or a wide search tolerance flags a run, but never rejects it.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

LOWEST_RESOLUTION = 10_000
# PLGS derives its tolerances from the resolution. These are the ones it sets at the lowest.
WIDEST_TOLERANCE_PPM = {"precursor": 10.0, "product": 25.0}


@dataclass(frozen=True)
class Chromatography:
    """One run's metrics. None is what the run's times and widths do not give."""

    n_peptides: int  # with a retention time
    rt_median_min: float | None = None
    rt_iqr_min: float | None = None
    rt_iqr_share: float | None = None
    peptides_per_min: float | None = None
    fwhm_mean_min: float | None = None  # at half height
    peak_width_mean_min: float | None = None  # between the integration boundaries


def measure_chromatography(rt_min: np.ndarray, fwhm_min: np.ndarray, peak_width_min: np.ndarray) -> Chromatography:
    """Return a run's metrics (steps 1 to 3). Each array has an entry per peptide, NaN where it was not measured."""
    fwhm_mean_min = _mean_or_none(fwhm_min)
    peak_width_mean_min = _mean_or_none(peak_width_min)
    times = rt_min[~np.isnan(rt_min)]
    if not len(times):
        return Chromatography(n_peptides=0, fwhm_mean_min=fwhm_mean_min, peak_width_mean_min=peak_width_mean_min)
    lower_quartile, median, upper_quartile = np.percentile(times, [25, 50, 75]).tolist()
    iqr_min = upper_quartile - lower_quartile
    elution_min = float(np.ptp(times))
    n_within_iqr = int(np.count_nonzero((times >= lower_quartile) & (times <= upper_quartile)))
    return Chromatography(
        n_peptides=len(times),
        rt_median_min=median,
        rt_iqr_min=iqr_min,
        rt_iqr_share=iqr_min / elution_min if elution_min else None,
        peptides_per_min=n_within_iqr / iqr_min if iqr_min else None,
        fwhm_mean_min=fwhm_mean_min,
        peak_width_mean_min=peak_width_mean_min,
    )


def _mean_or_none(values: np.ndarray) -> float | None:
    known = values[~np.isnan(values)]
    return float(known.mean(dtype=np.float64)) if len(known) else None


def criteria_flags(criteria: Mapping[str, Any]) -> list[str]:
    """Return a phrase for each of a run's search criteria that is worse than its limit (step 4).

    The criteria read are `resolution`, `precursor_tolerance_ppm` and `product_tolerance_ppm`. Any may be missing.
    """
    flags = []
    resolution = criteria.get("resolution", np.inf)
    if resolution < LOWEST_RESOLUTION:
        flags.append(f"resolution {resolution:.0f} is below {LOWEST_RESOLUTION}")
    for ion_kind, widest_ppm in WIDEST_TOLERANCE_PPM.items():
        tolerance_ppm = criteria.get(f"{ion_kind}_tolerance_ppm", 0)
        if tolerance_ppm > widest_ppm:
            flags.append(f"{ion_kind} tolerance {tolerance_ppm:.1f} ppm is above {widest_ppm:.0f}")
    return flags
