"""What the extraction takes."""

from typing import NamedTuple

import numpy as np

PIVOT_MZ = 700.0  # at which a mass error is stated


class Scans(NamedTuple):
    """In order of time. A survey scan has a window of -1."""

    rt_min: np.ndarray
    low: np.ndarray
    high: np.ndarray
    start: np.ndarray
    stop: np.ndarray
    shift_ppm: np.ndarray  # of its masses at PIVOT_MZ
    mz: np.ndarray
    intensity: np.ndarray
    mobility: np.ndarray  # empty if there is none


class Sought(NamedTuple):
    """An entry per precursor. NaN pads the products, and stands for a time or mobility that is not known."""

    precursor_mz: np.ndarray
    charge: np.ndarray
    product_mz: np.ndarray
    patterns: np.ndarray
    rt_min: np.ndarray
    rt_sd: np.ndarray
    earliest: np.ndarray  # for the apex
    latest: np.ndarray
    mobility: np.ndarray

    def take(self, which: np.ndarray) -> "Sought":
        return Sought(*(own[which] for own in self))


class Precision(NamedTuple):
    ppm: float
    ppm_sd: float
    slope_ppm: float  # of the fragments' mass error, per m/z
    mobility: float
    fwhm_min: float
