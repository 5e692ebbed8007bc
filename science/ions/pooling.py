"""Pooling the spectra of many precursors at once, to the same numbers as the SQL function `pooled_ions`.

A pool is a set of one precursor's observations; the caller says which belong to it.

1. DDA runs count only where no other run has a spectrum.
2. The set of fragments that most runs report is the reference.
3. A run with another set is scaled so that the ions it shares with the reference sum to the same.
4. An ion's statistics are over the runs in which it has signal.
5. The time comes from the one scale with the most runs.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ionrepo.science.arrays.codes import extremes, groups
from ionrepo.science.arrays.robust import group_medians
from ionrepo.science.ions.observations import Observations

# What `pool` needs read.
POOLED_COLUMNS = ("mzs", "fragment_sum", "has_flagged_ions", "precursor_mz", "rt_std", "scale_number", "is_dda")


@dataclass(frozen=True)
class Pooled:
    precursors: pd.DataFrame  # a row per pool
    ions: pd.DataFrame  # a row per pool and ion


def pool(found: Observations, pool_of_row: np.ndarray, n_pools: int, experiment: np.ndarray | None = None) -> Pooled:
    """With a number for each row's experiment, those are counted too."""
    if not (is_counted := counted(found, pool_of_row)).all():
        found, pool_of_row = found.take(is_counted), pool_of_row[is_counted]
        experiment = None if experiment is None else experiment[is_counted]
    row, ion_id, intensity = found.row_of_peak, found.peaks["ion_id"], found.peaks["intensity"]
    ion, firsts = groups(pool_of_row[row], ion_id)
    f2 = scaled_f2(found, pool_of_row, ion, len(firsts))

    def of_seen(values: np.ndarray) -> np.ndarray:
        return np.where(found.is_seen, values, np.nan)

    f2_mean, f2_sd = mean_and_sd(ion, of_seen(f2), len(firsts))
    ions = {
        **{"pool": pool_of_row[row[firsts]], "ion_id": ion_id[firsts], "f2_mean": f2_mean, "f2_cv": f2_sd / f2_mean},
        "n_runs": np.bincount(ion[found.is_seen], minlength=len(firsts)),
        "fragment_mz": _mean(ion, of_seen(found.peaks["mz"]), len(firsts)),
        "intensity_mean": _mean(ion, of_seen(intensity), len(firsts)),
    }
    if experiment is not None:
        seen = ion[found.is_seen]
        ions["n_experiments"] = np.bincount(seen[groups(seen, experiment[row[found.is_seen]])[1]], None, len(firsts))
    scale = _commonest_scale(found, pool_of_row, n_pools)
    rt_std = np.where(found["scale_number"] == scale[pool_of_row], found["rt_std"], np.nan)
    precursors = {
        "precursor_mz": group_medians(pool_of_row, found["precursor_mz"], n_pools),
        **{"rt_std": group_medians(pool_of_row, rt_std, n_pools), "scale_number": scale},
        "n_runs": np.bincount(pool_of_row, minlength=n_pools),
        "is_dda": np.bincount(pool_of_row, found["is_dda"], n_pools) > 0,
    }
    return Pooled(pd.DataFrame(precursors), pd.DataFrame(ions)[ions["n_runs"] > 0].reset_index(drop=True))


def counted(found: Observations, pool_of_row: np.ndarray) -> np.ndarray:
    """Which rows count: all but those of DDA runs in a pool that has another run's spectrum."""
    has_spectrum = np.bincount(found.row_of_peak, found.is_seen, len(pool_of_row)) > 0
    return ~found["is_dda"] | (np.bincount(pool_of_row, has_spectrum & ~found["is_dda"]) == 0)[pool_of_row]


def _commonest_scale(found: Observations, pool_of_row: np.ndarray, n_pools: int) -> np.ndarray:
    """Each pool's scale with the most times, and of equals the first; 0 without a time."""
    pools, scales = (own[~np.isnan(found["rt_std"])] for own in (pool_of_row, found["scale_number"]))
    pair, firsts = groups(pools, scales)
    ranked = firsts[np.argsort(-np.bincount(pair), kind="stable")]
    best, chosen = ranked[groups(pools[ranked])[1]], np.zeros(n_pools, int)
    chosen[pools[best]] = scales[best]
    return chosen


def scaled_f2(found: Observations, pool_of_row: np.ndarray, ion: np.ndarray, n_ions: int) -> np.ndarray:
    """Each peak's f2 on its reference's scale. NaN in a run that shares fewer than two ions with it."""
    row, total = found.row_of_peak, np.where(found["fragment_sum"] > 0, found["fragment_sum"], np.nan)
    f2 = np.where(found.peaks["ion_id"] != 0, found.peaks["intensity"] / total[row], np.nan)
    is_reference = _is_reference(found, pool_of_row, total)
    expected = _mean(ion, np.where(is_reference[row], f2, np.nan), n_ions)[ion]
    shared = np.flatnonzero(~is_reference[row] & ~np.isnan(expected + f2))
    theirs, own, n_shared = (
        np.bincount(row[shared], values[shared], len(total)) for values in (expected, f2, (f2 > 0) & (expected > 0))
    )
    return f2 * np.where(is_reference, 1, theirs / np.where(n_shared >= 2, own, np.nan))[row]


def _is_reference(found: Observations, pool_of_row: np.ndarray, total: np.ndarray) -> np.ndarray:
    """Which rows have their pool's reference set: of two ions at least, unflagged, commonest, fullest, strongest."""
    row, ion_id = found.row_of_peak, found.peaks["ion_id"]
    # Sets are told apart by a 64-bit hash of their ions and places.
    mixed = ((np.arange(len(row)) - found.first_peak[row] + 1) << 16 | ion_id).astype(np.uint64)
    for factor in (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB):
        mixed *= np.uint64(factor)
        mixed ^= mixed >> np.uint64(31)
    hashes = np.zeros(len(total), np.uint64)
    np.add.at(hashes, row, mixed)
    ion_set, firsts = groups(pool_of_row, np.unique(hashes, return_inverse=True)[1])
    n_runs, n_flagged = (np.bincount(ion_set, (total > 0) * own, len(firsts)) for own in (1, found["has_flagged_ions"]))
    n_named = np.bincount(row, ion_id != 0, len(total))[firsts]
    ranked = np.lexsort((-extremes(ion_set, total, len(firsts))[1], -n_named, -n_runs, n_flagged > 0, n_named < 2))
    ranked = ranked[n_runs[ranked] > 0]
    return np.isin(ion_set, ranked[groups(pool_of_row[firsts[ranked]])[1]])


def _mean(group: np.ndarray, values: np.ndarray, n_groups: int) -> np.ndarray:
    is_known = ~np.isnan(values)
    count = np.bincount(group, is_known, n_groups)
    return np.bincount(group, np.where(is_known, values, 0), n_groups) / np.where(count > 0, count, np.nan)


def mean_and_sd(group: np.ndarray, values: np.ndarray, n_groups: int) -> tuple[np.ndarray, np.ndarray]:
    mean, count = _mean(group, values, n_groups), np.bincount(group, ~np.isnan(values), n_groups)
    variance = _mean(group, (values - mean[group]) ** 2, n_groups) * count / np.where(count > 1, count - 1, np.nan)
    return mean, np.where(variance < (1e-14 * mean) ** 2, 0, np.sqrt(variance))  # equal values vary by exactly 0
