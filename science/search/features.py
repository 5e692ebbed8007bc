"""Peptide features in MS1: isotope envelopes in each scan, followed over time."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numba import njit

from ionrepo.science.chemistry.masses import ISOTOPE_STEP
from ionrepo.science.spectra.scans import MASS_PER_HEAVY_ATOM

_TOLERANCE = 10e-6
_HIGHEST_CHARGE, _MOST_ISOTOPES = 6, 6
_SLACK = 2.5  # an isotope peak may be so many times higher or lower than in averagine
_LONGEST_GAP = 2  # scans
_VALLEY = 3  # a trace that falls and rises again by this factor is two features


@njit(cache=True, nogil=True)
def envelopes(mz: np.ndarray, intensity: np.ndarray) -> np.ndarray:
    """Find a scan's isotope envelopes, by m/z: monoisotopic m/z, charge, summed intensity and number of peaks."""
    found, size = np.zeros((len(mz) // 2, 4)), 0
    is_used, chains = np.zeros(len(mz), np.bool_), np.zeros((_HIGHEST_CHARGE + 1, _MOST_ISOTOPES), np.int64)
    for first in range(len(mz)):
        best, longest = 0, 1
        for charge in range(0 if is_used[first] else _HIGHEST_CHARGE, 0, -1):
            chains[charge, 0], length, peak = first, 1, first + 1
            while length < _MOST_ISOTOPES and peak < len(mz):
                error = mz[peak] / (mz[first] + length * ISOTOPE_STEP / charge) - 1
                if error > _TOLERANCE:
                    break
                expected = intensity[chains[charge, length - 1]] * mz[first] * charge / MASS_PER_HEAVY_ATOM / length
                if error > -_TOLERANCE and not is_used[peak] and 1 / _SLACK < intensity[peak] / expected < _SLACK:
                    chains[charge, length], length = peak, length + 1
                peak += 1
            if length > longest:
                best, longest = charge, length
        if best:
            found[size, 0], found[size, 1], found[size, 3] = mz[first], best, longest
            for peak in chains[best, :longest]:
                is_used[peak] = True
                found[size, 2] += intensity[peak]
            size += 1
    return found[:size].copy()


@njit(cache=True, nogil=True)
def _link(mz: np.ndarray, charge: np.ndarray, intensity: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """Link envelopes across scans. Returns each one's feature, which is named by its first envelope."""
    feature, top, valley = np.arange(len(mz)), intensity.copy(), intensity.copy()
    for scan in range(1, len(bounds) - 1):
        for own in range(bounds[scan], bounds[scan + 1]):
            previous = -1
            for earlier in range(scan - 1, max(scan - 2 - _LONGEST_GAP, -1), -1):
                other = bounds[earlier] + np.searchsorted(
                    mz[bounds[earlier] : bounds[earlier + 1]], mz[own] * (1 - _TOLERANCE)
                )
                while previous < 0 and other < bounds[earlier + 1] and mz[other] < mz[own] * (1 + _TOLERANCE):
                    previous = other if charge[other] == charge[own] else -1
                    other += 1
            if previous >= 0 and min(top[feature[previous]], intensity[own]) < _VALLEY * valley[feature[previous]]:
                trace = feature[own] = feature[previous]
                valley[trace] = intensity[own] if intensity[own] > top[trace] else min(valley[trace], intensity[own])
                top[trace] = max(top[trace], intensity[own])
    return feature


def find_features(times: Sequence[float], per_scan: Sequence[np.ndarray]) -> pd.DataFrame:
    """Follow the MS1 scans' envelopes over time. By m/z: mz, charge, area, rt_min at the apex, start_min, end_min.

    The area is in intensity times seconds. A feature starts and ends with the scans next to those that show it.
    """
    sizes = list(map(len, per_scan))
    mz, charge, intensity, n_peaks = np.vstack([np.empty((0, 4)), *per_scan]).T.copy()
    scan, minutes = np.repeat(np.arange(len(sizes)), sizes), np.array(times)
    cycle = np.gradient(minutes) if len(minutes) > 1 else np.full(len(minutes), np.nan)
    points = pd.DataFrame({"charge": charge.astype(int), "intensity": intensity, "n_peaks": n_peaks, "scan": scan})
    groups = points.assign(weighted=mz * intensity, area=60 * intensity * cycle[scan]).groupby(
        _link(mz, charge, intensity, np.cumsum([0, *sizes]))
    )
    sums, around = groups[["weighted", "intensity", "area"]].sum(), np.concatenate([[-np.inf], minutes, [np.inf]])
    features = pd.DataFrame(
        {
            **{"mz": sums["weighted"] / sums["intensity"], "charge": groups["charge"].first(), "area": sums["area"]},
            "rt_min": minutes[scan[groups["intensity"].idxmax().to_numpy(int)]],
            **{"start_min": around[groups["scan"].min()], "end_min": around[groups["scan"].max() + 2]},
        }
    )
    return features[(groups.size() > 1) | (groups["n_peaks"].max() > 2)].sort_values("mz", ignore_index=True)
