"""A measured spectrum, and how near a peak must be to count."""

import math
import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

MASS_PER_HEAVY_ATOM = 1800  # in averagine: an ion of this mass has equal first and second isotope peaks
_WIDEST_PPM = 1000
_WIDEST_DA = 5
_RANKING_WINDOW_MZ = 100


@dataclass(frozen=True)
class Scan:
    """One centroided spectrum, with what its file says of its precursor."""

    number: int
    mz: np.ndarray  # ascending
    intensity: np.ndarray  # above 0
    level: int = 2
    rt_min: float = math.nan
    precursor_mz: float = math.nan
    charges: tuple[int, ...] = ()  # those that the precursor may have
    window: tuple[float, float] | None = None  # the isolated m/z range


@dataclass(frozen=True)
class Tolerance:
    """A mass difference, either relative or absolute. The other field is 0."""

    ppm: float = 0
    daltons: float = 0

    @classmethod
    def parse(cls, text: str) -> "Tolerance":
        """Return the tolerance that is written like `20ppm` or `0.5Da`, or raise a ValueError that says how."""
        parts = re.fullmatch(r"(?P<size>\d*[.,]?\d+) ?(?P<unit>ppm|da|th|m/?z)", text.strip().lower())
        if parts:
            size = float(parts["size"].replace(",", "."))
            if parts["unit"] == "ppm" and 0 < size <= _WIDEST_PPM:
                return cls(ppm=size)
            if parts["unit"] != "ppm" and 0 < size <= _WIDEST_DA:
                return cls(daltons=size)
        raise ValueError(
            f"{text!r} is no mass difference. Write it like 20ppm or 0.5Da, up to {_WIDEST_PPM}ppm or {_WIDEST_DA}Da"
        )

    def __str__(self) -> str:
        return f"{self.ppm:g} ppm" if self.ppm else f"{self.daltons:g} Da"

    def at(self, mz: np.ndarray) -> np.ndarray:
        """Return the tolerance at each m/z, in m/z."""
        return mz * (self.ppm / 1e6) + self.daltons


class PeakMatches(NamedTuple):
    """An entry for each sought m/z that has a peak."""

    sought: np.ndarray  # its position among the sought m/z
    peak: np.ndarray  # its peak's position in the scan


def matching_peaks(scan: Scan, mz: np.ndarray, tolerance: Tolerance) -> PeakMatches:
    """Return which of these m/z have a peak. Where the nearest peaks below and above both fit, the stronger counts."""
    width = tolerance.at(mz)
    padded = np.concatenate([[-np.inf], scan.mz, [np.inf]])
    next_peak = scan.mz.searchsorted(mz)
    fits_below = mz - padded[next_peak] <= width
    fits_above = padded[1:][next_peak] - mz <= width
    (matched,) = (fits_below | fits_above).nonzero()
    # Where only one of the two fits, `lower` and `upper` are both that one.
    lower = next_peak[matched] - fits_below[matched]
    upper = next_peak[matched] - ~fits_above[matched]
    return PeakMatches(matched, np.where(scan.intensity[upper] > scan.intensity[lower], upper, lower))


def intensity_ranks(mz: np.ndarray, intensity: np.ndarray) -> np.ndarray:
    """Return each peak's rank by intensity within its window of 100 m/z. The strongest has 1. `mz` is ascending."""
    window = mz // _RANKING_WINDOW_MZ
    by_window_then_intensity = np.lexsort((-intensity, window))
    window_start = window.searchsorted(window)
    rank = np.empty(len(mz), np.int64)
    rank[by_window_then_intensity] = np.arange(len(mz)) - window_start + 1
    return rank
