"""A DIA run's mass error, from the strong precursors that were found in it. The method is ionrepo's own.

    error in ppm = curve(time) + slope x (m/z - 700)

1. Split these anchors, in order of time, into up to 12 groups of 30 or more.
2. The curve is the broken line through the groups' median times and median errors, less the slope's part.
3. With two groups or more, correct the slope by the line through the median residuals of the lower and the upper half
   of the m/z, and fit the curve again. That is done twice.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from ionrepo.science.arrays.robust import group_medians, robust_sd
from ionrepo.science.dia.extraction_inputs import PIVOT_MZ

FEWEST_TO_CALIBRATE = 20  # anchors
_ANCHORS_PER_KNOT = 30
_MOST_KNOTS = 12
_N_FITS = 3


@dataclass(frozen=True)
class MassDrift:
    """A run's mass error: a curve over time, plus a slope over m/z. By default there is none."""

    knot_rt_min: np.ndarray = field(default_factory=lambda: np.zeros(1))
    knot_error_ppm: np.ndarray = field(default_factory=lambda: np.zeros(1))
    slope_ppm: float = 0.0  # per m/z
    sd_ppm: float = np.nan  # of the anchors' errors that remain

    @classmethod
    def fitted(cls, rt_min: np.ndarray, mz: np.ndarray, error_ppm: np.ndarray) -> "MassDrift":
        """Return the drift that these anchors show. If too few have an error, return one that corrects nothing."""
        has_error = ~np.isnan(error_ppm)
        rt_min = rt_min[has_error]
        mz = mz[has_error]
        error_ppm = error_ppm[has_error]
        n_anchors = len(rt_min)
        if n_anchors < FEWEST_TO_CALIBRATE:
            return cls()
        n_knots = int(np.clip(n_anchors // _ANCHORS_PER_KNOT, 1, _MOST_KNOTS))
        rank_by_time = np.argsort(np.argsort(rt_min))
        knot = rank_by_time * n_knots // n_anchors
        knot_rt_min = group_medians(knot, rt_min, n_knots)
        is_high = mz > np.median(mz)

        slope_ppm = 0.0
        for _ in range(_N_FITS):
            knot_error_ppm = group_medians(knot, error_ppm - slope_ppm * (mz - PIVOT_MZ), n_knots)
            drift = cls(knot_rt_min=knot_rt_min, knot_error_ppm=knot_error_ppm, slope_ppm=float(slope_ppm))
            residual_ppm = error_ppm - drift.error_ppm(rt_min, mz)
            if n_knots > 1 and is_high.any():
                rise_ppm = np.median(residual_ppm[is_high]) - np.median(residual_ppm[~is_high])
                slope_ppm += rise_ppm / (np.median(mz[is_high]) - np.median(mz[~is_high]))
        return replace(drift, sd_ppm=float(robust_sd(residual_ppm)))

    def error_ppm(self, rt_min: np.ndarray, mz: np.ndarray | float = PIVOT_MZ) -> np.ndarray:
        """Return the run's mass error at these times and m/z."""
        return np.interp(rt_min, self.knot_rt_min, self.knot_error_ppm) + self.slope_ppm * (mz - PIVOT_MZ)
