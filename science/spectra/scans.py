"""A measured spectrum, and how near a peak must be to count."""

import math
import re
from dataclasses import dataclass

import numpy as np

MASS_PER_HEAVY_ATOM = 1800  # in averagine: an ion of this mass has equal first and second isotope peaks


@dataclass(frozen=True)
class Scan:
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
    ppm: float = 0
    daltons: float = 0

    @classmethod
    def parse(cls, text: str) -> "Tolerance":
        """Read a tolerance, like `20ppm` or `0.5Da`. Raises ValueError, saying what is wrong."""
        found = re.fullmatch(r"(\d*[.,]?\d+) ?(ppm|da|th|m/?z)", text.strip().lower())
        if not found or not 0 < (size := float(found[1].replace(",", "."))) <= (1000 if found[2] == "ppm" else 5):
            raise ValueError(f"{text!r} is no mass difference. Write it like 20ppm or 0.5Da, up to 1000ppm or 5Da")
        return cls(ppm=size) if found[2] == "ppm" else cls(daltons=size)

    def __str__(self) -> str:
        return f"{self.ppm:g} ppm" if self.ppm else f"{self.daltons:g} Da"

    def at(self, mz: np.ndarray) -> np.ndarray:
        return mz * (self.ppm / 1e6) + self.daltons


def matching_peaks(scan: Scan, mz: np.ndarray, tolerance: Tolerance) -> tuple[np.ndarray, np.ndarray]:
    """Which of these m/z have a peak, and for each the stronger of its two nearest."""
    width, padded = tolerance.at(mz), np.concatenate([[-np.inf], scan.mz, [np.inf]])
    above = scan.mz.searchsorted(mz)
    has_below, has_above = mz - padded[above] <= width, padded[1:][above] - mz <= width
    (found,) = (has_below | has_above).nonzero()
    below, above = above[found] - has_below[found], above[found] - ~has_above[found]
    return found, np.where(scan.intensity[above] > scan.intensity[below], above, below)


def depths(mz: np.ndarray, intensity: np.ndarray) -> np.ndarray:
    """Each peak's place by intensity within its 100 m/z, from 1."""
    window = mz // 100
    place = np.empty(len(mz), np.int64)
    place[np.lexsort((-intensity, window))] = np.arange(len(mz)) - window.searchsorted(window) + 1
    return place
