"""What every reader of spectra checks."""

import math

import numpy as np

from ionrepo.schema.runtime.errors import InputError
from ionrepo.science.spectra.scans import Scan

ADVICE_TO_CENTROID = "Convert it again with peak picking, as in: msconvert --filter 'peakPicking vendor'"
_UNRESOLVED_STEP = 1.2e-5  # as a share of m/z: points this close are closer than an instrument resolves
_MOST_PEAKS_UNJUDGED = 200  # so few points are never taken for a profile spectrum


def checked_scan(
    where: str,
    number: int,
    mz: np.ndarray,
    intensity: np.ndarray,
    *,
    level: int = 2,
    rt_min: float = math.nan,
    precursor_mz: float = math.nan,
    charges: tuple[int, ...] = (),
    window: tuple[float, float] | None = None,
) -> Scan:
    """Return a Scan of the peaks that have signal, sorted by m/z.

    Raise an InputError that starts with `where` for impossible peaks, or for an MS2 spectrum in profile mode.
    """
    require_possible_peaks(where, mz, intensity)
    order = mz.argsort(kind="stable")
    order = order[(intensity[order] > 0) & (mz[order] > 0)]
    mz = mz[order].astype(float, copy=False)
    intensity = intensity[order].astype(float, copy=False)
    if level == 2:
        require_centroided(where, mz)
    return Scan(
        number, mz, intensity, level=level, rt_min=rt_min, precursor_mz=precursor_mz, charges=charges, window=window
    )


def require_possible_peaks(where: str, mz: np.ndarray, intensity: np.ndarray) -> None:
    """Raise an InputError unless each m/z has an intensity, and all of both are finite and not negative."""
    if len(mz) != len(intensity) or not _is_finite_and_not_negative(mz) or not _is_finite_and_not_negative(intensity):
        raise InputError(f"{where}: each peak needs an m/z and an intensity, and neither may be negative.")


def require_centroided(where: str, sorted_mz: np.ndarray) -> None:
    """Raise an InputError if most points of a spectrum lie too close to their neighbours to be peaks of their own."""
    if len(sorted_mz) <= _MOST_PEAKS_UNJUDGED:
        return
    n_unresolved = np.count_nonzero(np.diff(sorted_mz) < _UNRESOLVED_STEP * sorted_mz[1:])
    if n_unresolved > len(sorted_mz) / 2:
        raise InputError(f"{where} looks like a profile spectrum. {ADVICE_TO_CENTROID}")


def _is_finite_and_not_negative(values: np.ndarray) -> bool:
    return values.min(initial=0) >= 0 and values.max(initial=0) < np.inf  # a NaN fails both
