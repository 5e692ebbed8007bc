"""A DIA run's mass errors."""

from dataclasses import dataclass, field

import numpy as np

from ionrepo.science.arrays.robust import group_medians, robust_sd
from ionrepo.science.dia.extraction_inputs import PIVOT_MZ

FEWEST_TO_CALIBRATE = 20
_ANCHORS_PER_KNOT, _MOST_KNOTS = 30, 12


@dataclass(frozen=True)
class MassDrift:
    """A run's mass error in ppm: a curve over time, plus a slope over m/z."""

    rt_min: np.ndarray = field(default_factory=lambda: np.zeros(1))
    shift_ppm: np.ndarray = field(default_factory=lambda: np.zeros(1))
    slope_ppm: float = 0.0
    sd: float = np.nan  # of what is left

    @classmethod
    def fitted(cls, rt_min: np.ndarray, mz: np.ndarray, error_ppm: np.ndarray) -> "MassDrift":
        """None is assumed where the anchors are too few."""
        rt_min, mz, error_ppm = (own[~np.isnan(error_ppm)] for own in (rt_min, mz, error_ppm))
        if len(rt_min) < FEWEST_TO_CALIBRATE:
            return cls()
        n_knots, slope = int(np.clip(len(rt_min) // _ANCHORS_PER_KNOT, 1, _MOST_KNOTS)), 0.0
        knot = np.argsort(np.argsort(rt_min)) * n_knots // len(rt_min)
        for _ in range(3):
            knots = (group_medians(knot, one, n_knots) for one in (rt_min, error_ppm - slope * (mz - PIVOT_MZ)))
            own = cls(next(knots), next(knots), slope)
            left, is_high = error_ppm - own.at(rt_min, mz), mz > np.median(mz)
            if n_knots > 1 and is_high.any():
                slope += (np.median(left[is_high]) - np.median(left[~is_high])) / (
                    np.median(mz[is_high]) - np.median(mz[~is_high])
                )
        return cls(own.rt_min, own.shift_ppm, float(own.slope_ppm), float(robust_sd(left)))

    def at(self, rt_min: np.ndarray, mz: np.ndarray | float = PIVOT_MZ) -> np.ndarray:
        return np.interp(rt_min, self.rt_min, self.shift_ppm) + self.slope_ppm * (mz - PIVOT_MZ)
