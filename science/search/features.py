"""Peptide features in MS1, as DeMix needs them (Zhang et al., Mol. Cell. Proteomics 2014). The detection is ionrepo's.

1. In each scan, from low m/z to high, find the longest chain of isotope peaks that starts at each unused peak, over
   the charges 1 to 6. Each peak must be within 10 ppm, and within 2.5 times of the height that averagine predicts.
2. Link each such envelope to one of its charge and m/z in the scans before, over a gap of up to two scans.
3. Start a new feature where the intensity has fallen to a third and has risen threefold again.
4. Keep the features that are in two scans or more, or have three isotope peaks or more.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numba import njit

from ionrepo.science.chemistry.masses import ISOTOPE_STEP
from ionrepo.science.spectra.scans import MASS_PER_HEAVY_ATOM

_TOLERANCE = 10e-6  # as a share of the m/z
_HIGHEST_CHARGE = 6
_MOST_ISOTOPES = 6
_HEIGHT_FOLD = 2.5  # an isotope peak may be so many times higher or lower than in averagine
_LONGEST_GAP = 2  # scans
_VALLEY_FOLD = 3

# The columns of a scan's envelopes.
_MZ = 0
_CHARGE = 1
_INTENSITY = 2
_N_PEAKS = 3
_N_COLUMNS = 4


@njit(cache=True, nogil=True)
def isotope_envelopes(mz: np.ndarray, intensity: np.ndarray) -> np.ndarray:
    """Return a row per envelope of a scan, by m/z: monoisotopic m/z, charge, summed intensity and number of peaks."""
    envelopes = np.zeros((len(mz) // 2, _N_COLUMNS))
    n_envelopes = 0
    is_used = np.zeros(len(mz), np.bool_)
    chain_by_charge = np.zeros((_HIGHEST_CHARGE + 1, _MOST_ISOTOPES), np.int64)
    for first in range(len(mz)):
        if is_used[first]:
            continue
        best_charge = 0
        best_length = 1
        for charge in range(_HIGHEST_CHARGE, 0, -1):
            chain_by_charge[charge, 0] = first
            length = 1
            peak = first + 1
            while length < _MOST_ISOTOPES and peak < len(mz):
                error = mz[peak] / (mz[first] + length * ISOTOPE_STEP / charge) - 1
                if error > _TOLERANCE:
                    break
                if error > -_TOLERANCE and not is_used[peak]:
                    previous_height = intensity[chain_by_charge[charge, length - 1]]
                    expected_height = previous_height * mz[first] * charge / MASS_PER_HEAVY_ATOM / length
                    if 1 / _HEIGHT_FOLD < intensity[peak] / expected_height < _HEIGHT_FOLD:
                        chain_by_charge[charge, length] = peak
                        length += 1
                peak += 1
            if length > best_length:
                best_charge = charge
                best_length = length
        if best_charge:
            envelopes[n_envelopes, _MZ] = mz[first]
            envelopes[n_envelopes, _CHARGE] = best_charge
            envelopes[n_envelopes, _N_PEAKS] = best_length
            for peak in chain_by_charge[best_charge, :best_length]:
                is_used[peak] = True
                envelopes[n_envelopes, _INTENSITY] += intensity[peak]
            n_envelopes += 1
    return envelopes[:n_envelopes].copy()


def find_features(scan_times_min: Sequence[float], envelopes_by_scan: Sequence[np.ndarray]) -> pd.DataFrame:
    """Follow the MS1 scans' envelopes over time, and return a row per feature, by m/z.

    The columns are mz, charge, area (intensity times seconds), rt_min (of the apex), start_min and end_min. A feature
    starts and ends with the scans next to those that show it, or at infinity where there is none.
    """
    sizes = [len(envelopes) for envelopes in envelopes_by_scan]
    mz, charge, intensity, n_peaks = np.vstack([np.empty((0, _N_COLUMNS)), *envelopes_by_scan]).T.copy()
    scan = np.repeat(np.arange(len(sizes)), sizes)
    rt_min = np.array(scan_times_min)
    cycle_min = np.gradient(rt_min) if len(rt_min) > 1 else np.full(len(rt_min), np.nan)
    envelopes = pd.DataFrame(
        {
            "charge": charge.astype(int),
            "intensity": intensity,
            "n_peaks": n_peaks,
            "scan": scan,
            "weighted_mz": mz * intensity,
            "area": 60 * intensity * cycle_min[scan],
        }
    )
    by_feature = envelopes.groupby(_link_envelopes(mz, charge, intensity, np.cumsum([0, *sizes])))
    sums = by_feature[["weighted_mz", "intensity", "area"]].sum()
    apex_scan = scan[by_feature["intensity"].idxmax().to_numpy(int)]
    previous_scan_min = np.append(-np.inf, rt_min[:-1])
    next_scan_min = np.append(rt_min[1:], np.inf)
    features = pd.DataFrame(
        {
            "mz": sums["weighted_mz"] / sums["intensity"],
            "charge": by_feature["charge"].first(),
            "area": sums["area"],
            "rt_min": rt_min[apex_scan],
            "start_min": previous_scan_min[by_feature["scan"].min()],
            "end_min": next_scan_min[by_feature["scan"].max()],
        }
    )
    is_credible = (by_feature.size() > 1) | (by_feature["n_peaks"].max() > 2)
    return features[is_credible].sort_values("mz", ignore_index=True)


@njit(cache=True, nogil=True)
def _link_envelopes(mz: np.ndarray, charge: np.ndarray, intensity: np.ndarray, scan_start: np.ndarray) -> np.ndarray:
    """Return each envelope's feature, which is named by its first envelope.

    The scans' envelopes lie end to end. `scan_start` says where each scan's begin, and lastly where they all end.
    """
    feature_of = np.arange(len(mz))
    # By feature: its highest intensity so far, and its lowest since then.
    apex = intensity.copy()
    valley = intensity.copy()
    for scan in range(1, len(scan_start) - 1):
        for envelope in range(scan_start[scan], scan_start[scan + 1]):
            previous = _previous_envelope(envelope, scan, mz, charge, scan_start)
            if previous < 0:
                continue
            feature = feature_of[previous]
            if min(apex[feature], intensity[envelope]) < _VALLEY_FOLD * valley[feature]:
                feature_of[envelope] = feature
                if intensity[envelope] > apex[feature]:
                    apex[feature] = valley[feature] = intensity[envelope]
                else:
                    valley[feature] = min(valley[feature], intensity[envelope])
    return feature_of


@njit(cache=True, nogil=True)
def _previous_envelope(envelope: int, scan: int, mz: np.ndarray, charge: np.ndarray, scan_start: np.ndarray) -> int:
    """Return the latest envelope of this one's charge and m/z in the scans just before its own, or -1."""
    low = mz[envelope] * (1 - _TOLERANCE)
    high = mz[envelope] * (1 + _TOLERANCE)
    earliest_scan = max(scan - 1 - _LONGEST_GAP, 0)
    for earlier_scan in range(scan - 1, earliest_scan - 1, -1):
        start = scan_start[earlier_scan]
        end = scan_start[earlier_scan + 1]
        other = start + np.searchsorted(mz[start:end], low)
        while other < end and mz[other] < high:
            if charge[other] == charge[envelope]:
                return other
            other += 1
    return -1
