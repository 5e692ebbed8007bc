"""A run's mass errors."""

from dataclasses import dataclass, field

import numpy as np

from ionrepo.science.arrays.robust import robust_sd

FEWEST_TO_CALIBRATE, _PER_KNOT = 20, 150


@dataclass(frozen=True)
class Calibration:
    """The precursors' error in ppm over time, and the fragments' as a share of their tolerance."""

    spread: float
    times: np.ndarray = field(default_factory=lambda: np.zeros(1))
    errors: np.ndarray = field(default_factory=lambda: np.zeros(1))
    fragment_error: float = 0.0
    fragment_spread: float = 0.5

    @classmethod
    def fit(cls, rt_min: np.ndarray, ppm: np.ndarray, fragment_errors: np.ndarray) -> "Calibration | None":
        """Fit a run's mass errors over time, from confident hits: a line through the medians of successive groups."""
        if len(ppm) < FEWEST_TO_CALIBRATE:
            return None
        rt_min = np.nan_to_num(rt_min)
        groups = np.array_split(rt_min.argsort(), max(len(ppm) // _PER_KNOT, 1))
        times, errors = (np.array([np.median(values[own]) for own in groups]) for values in (rt_min, ppm))
        # The errors have long tails, which a robust spread alone would cut off.
        left = np.sort(np.abs(ppm - np.interp(rt_min, times, errors)))[: int(0.99 * len(ppm))]
        centre = float(np.median(fragment_errors))
        spreads = max(float(np.sqrt(np.mean(left**2))), 1), max(float(robust_sd(fragment_errors - centre)), 0.05)
        return cls(spreads[0], times, errors, centre, spreads[1])

    def corrected(self, mz: float, rt_min: float) -> float:
        return mz / (1 + float(np.interp(rt_min if rt_min >= 0 else 0, self.times, self.errors)) / 1e6)
