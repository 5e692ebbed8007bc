"""Recalibrating a run's precursor masses against retention time (Zhang et al., Mol. Cell. Proteomics 2014).

1. Split the confident matches of a first pass, in order of time, into groups of 150 or more.
2. The error curve is the broken line through the groups' median times and median errors.
3. The precursors' SD is the root mean square of what the curve leaves, without its largest 1%. The errors have long
   tails, which a robust SD would cut off.
4. Fragments are not corrected. Their median error and robust SD are kept for scoring.
"""

from dataclasses import dataclass, field

import numpy as np

from ionrepo.science.arrays.robust import robust_sd

FEWEST_TO_CALIBRATE = 20  # matches
_MATCHES_PER_KNOT = 150
_KEPT_SHARE = 0.99
_LEAST_SD_PPM = 1
_LEAST_FRAGMENT_SD = 0.05


@dataclass(frozen=True)
class Calibration:
    """A run's mass errors. The fragments' are shares of their tolerance. By default, nothing is corrected."""

    sd_ppm: float  # of the precursors, after correction
    knot_rt_min: np.ndarray = field(default_factory=lambda: np.zeros(1))
    knot_error_ppm: np.ndarray = field(default_factory=lambda: np.zeros(1))
    fragment_error: float = 0.0
    fragment_sd: float = 0.5

    @classmethod
    def fit(cls, rt_min: np.ndarray, error_ppm: np.ndarray, fragment_errors: np.ndarray) -> "Calibration | None":
        """Return the calibration for these confident matches, or None if they are too few."""
        n_matches = len(error_ppm)
        if n_matches < FEWEST_TO_CALIBRATE:
            return None
        rt_min = np.nan_to_num(rt_min)
        groups = np.array_split(rt_min.argsort(), max(n_matches // _MATCHES_PER_KNOT, 1))
        knot_rt_min = np.array([np.median(rt_min[group]) for group in groups])
        knot_error_ppm = np.array([np.median(error_ppm[group]) for group in groups])
        residuals = np.abs(error_ppm - np.interp(rt_min, knot_rt_min, knot_error_ppm))
        residuals = np.sort(residuals)[: int(_KEPT_SHARE * n_matches)]
        fragment_error = float(np.median(fragment_errors))
        return cls(
            sd_ppm=max(float(np.sqrt(np.mean(residuals**2))), _LEAST_SD_PPM),
            knot_rt_min=knot_rt_min,
            knot_error_ppm=knot_error_ppm,
            fragment_error=fragment_error,
            fragment_sd=max(float(robust_sd(fragment_errors - fragment_error)), _LEAST_FRAGMENT_SD),
        )

    def corrected(self, mz: float, rt_min: float) -> float:
        """Return a precursor's m/z without the run's error at its time. An unknown time counts as 0."""
        error_ppm = float(np.interp(rt_min if rt_min >= 0 else 0, self.knot_rt_min, self.knot_error_ppm))
        return mz / (1 + error_ppm / 1e6)
