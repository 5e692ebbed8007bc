"""Pooling the spectra of many precursors at once, to the same numbers as the SQL function `pooled_ions`.

f2 = a fragment's intensity / the sum of its precursor's fragments (Thalassinos et al., J. Am. Soc. Mass Spectrom.
2012). The rules for pooling it are ionrepo's own. A *pool* is a set of one precursor's observations, and the caller
says which belong to it.

1. DDA runs count only where no other run has a spectrum.
2. The set of fragments that most runs report is the reference.
3. A run with another set has f2 on another scale. It is scaled so that the ions it shares with the reference sum to the
   same as there.
4. An ion's statistics are over the runs in which it has signal.
5. The retention time is the median on the one time scale that has most of the runs.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ionrepo.science.arrays.codes import count_distinct, group_maxima, groups
from ionrepo.science.arrays.means import group_means, group_means_and_sds, positive_or_nan
from ionrepo.science.arrays.robust import group_medians
from ionrepo.science.ions.observations import Observations

# What must have been read of the observations for `pool_observations`.
POOLED_COLUMNS = ("mzs", "fragment_sum", "has_flagged_ions", "precursor_mz", "rt_std", "scale_number", "is_dda")

_MIN_SHARED_IONS = 2  # a single ion scaled to the reference would only repeat it
_ION_ID_BITS = 16
_HASH_MULTIPLIERS = (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB)
_HASH_SHIFT = 31


@dataclass(frozen=True)
class Pooled:
    """The statistics of some pools."""

    # A row per pool: precursor_mz, rt_std, scale_number (0 without a time), n_runs and is_dda.
    precursors: pd.DataFrame
    # A row per pool and ion with signal: pool, ion_id, f2_mean, f2_cv, n_runs, fragment_mz, intensity_mean, and
    # n_experiments if that was asked for.
    ions: pd.DataFrame


def pool_observations(
    observations: Observations, pool_of_row: np.ndarray, n_pools: int, experiment: np.ndarray | None = None
) -> Pooled:
    """Return the statistics of each pool and its ions. Given each row's `experiment` number, count those too."""
    is_counted = counted_mask(observations, pool_of_row)
    if not is_counted.all():
        observations = observations.take(is_counted)
        pool_of_row = pool_of_row[is_counted]
        if experiment is not None:
            experiment = experiment[is_counted]
    return Pooled(
        ions=_pooled_ions(observations, pool_of_row, experiment),
        precursors=_pooled_precursors(observations, pool_of_row, n_pools),
    )


def counted_mask(observations: Observations, pool_of_row: np.ndarray) -> np.ndarray:
    """Return whether each row counts: all but those of DDA runs in a pool that has another run's spectrum (step 1)."""
    is_dda = observations["is_dda"]
    has_spectrum = np.bincount(observations.row_of_peak, observations.is_seen, len(pool_of_row)) > 0
    has_only_dda = np.bincount(pool_of_row, has_spectrum & ~is_dda) == 0
    return ~is_dda | has_only_dda[pool_of_row]


def _pooled_ions(observations: Observations, pool_of_row: np.ndarray, experiment: np.ndarray | None) -> pd.DataFrame:
    """Return `Pooled.ions` (steps 2 to 4)."""
    row = observations.row_of_peak
    peaks = observations.peaks
    is_seen = observations.is_seen
    ion, first_peaks = groups(pool_of_row[row], peaks["ion_id"])
    n_ions = len(first_peaks)

    def where_seen(values: np.ndarray) -> np.ndarray:
        return np.where(is_seen, values, np.nan)

    f2_mean, f2_sd = group_means_and_sds(ion, where_seen(scaled_f2(observations, pool_of_row, ion, n_ions)), n_ions)
    columns = {
        "pool": pool_of_row[row[first_peaks]],
        "ion_id": peaks["ion_id"][first_peaks],
        "f2_mean": f2_mean,
        "f2_cv": f2_sd / f2_mean,
        "n_runs": np.bincount(ion[is_seen], minlength=n_ions),
        "fragment_mz": group_means(ion, where_seen(peaks["mz"]), n_ions),
        "intensity_mean": group_means(ion, where_seen(peaks["intensity"]), n_ions),
    }
    if experiment is not None:
        columns["n_experiments"] = count_distinct(ion[is_seen], experiment[row[is_seen]], n_ions)
    return pd.DataFrame(columns)[columns["n_runs"] > 0].reset_index(drop=True)


def _pooled_precursors(observations: Observations, pool_of_row: np.ndarray, n_pools: int) -> pd.DataFrame:
    """Return `Pooled.precursors` (step 5)."""
    scale = _commonest_scales(observations, pool_of_row, n_pools)
    rt_std = np.where(observations["scale_number"] == scale[pool_of_row], observations["rt_std"], np.nan)
    return pd.DataFrame(
        {
            "precursor_mz": group_medians(pool_of_row, observations["precursor_mz"], n_pools),
            "rt_std": group_medians(pool_of_row, rt_std, n_pools),
            "scale_number": scale,
            "n_runs": np.bincount(pool_of_row, minlength=n_pools),
            "is_dda": np.bincount(pool_of_row, observations["is_dda"], n_pools) > 0,
        }
    )


def _commonest_scales(observations: Observations, pool_of_row: np.ndarray, n_pools: int) -> np.ndarray:
    """Return each pool's time scale with the most times, and of equals the first; 0 for a pool without a time."""
    has_time = ~np.isnan(observations["rt_std"])
    pools = pool_of_row[has_time]
    scales = observations["scale_number"][has_time]
    pair, first_rows = groups(pools, scales)
    ranked_rows = first_rows[np.argsort(-np.bincount(pair), kind="stable")]
    _, first_of_pool = groups(pools[ranked_rows])
    best_rows = ranked_rows[first_of_pool]
    commonest = np.zeros(n_pools, int)
    commonest[pools[best_rows]] = scales[best_rows]
    return commonest


def scaled_f2(observations: Observations, pool_of_row: np.ndarray, ion: np.ndarray, n_ions: int) -> np.ndarray:
    """Return each peak's f2 on the scale of its pool's reference (step 3).

    `ion` numbers each peak's pair of pool and ion, of which there are `n_ions`. The result is NaN for an unnamed peak,
    and throughout a run that shares fewer than two ions with the reference.
    """
    row = observations.row_of_peak
    n_rows = len(pool_of_row)
    fragment_sum = positive_or_nan(observations["fragment_sum"])
    f2 = np.where(observations.peaks["ion_id"] != 0, observations.peaks["intensity"] / fragment_sum[row], np.nan)
    is_reference = _has_reference_set(observations, pool_of_row, fragment_sum)
    reference_f2 = group_means(ion, np.where(is_reference[row], f2, np.nan), n_ions)[ion]

    shared = np.flatnonzero(~is_reference[row] & ~np.isnan(reference_f2 + f2))
    sum_in_reference = np.bincount(row[shared], reference_f2[shared], n_rows)
    sum_in_run = np.bincount(row[shared], f2[shared], n_rows)
    n_shared = np.bincount(row[shared], (f2[shared] > 0) & (reference_f2[shared] > 0), n_rows)
    factor = sum_in_reference / np.where(n_shared >= _MIN_SHARED_IONS, sum_in_run, np.nan)
    return f2 * np.where(is_reference, 1, factor)[row]


def _has_reference_set(observations: Observations, pool_of_row: np.ndarray, fragment_sum: np.ndarray) -> np.ndarray:
    """Return whether each row reports its pool's reference set of fragments (step 2).

    A set is preferred if it has two named ions, then if it has no flagged ones, then by its runs, by its named ions,
    and by its strongest spectrum.
    """
    ion_set, first_rows = groups(pool_of_row, np.unique(_ion_set_hashes(observations), return_inverse=True)[1])
    n_sets = len(first_rows)
    has_signal = fragment_sum > 0
    n_runs = np.bincount(ion_set, has_signal, n_sets)
    is_flagged = np.bincount(ion_set, has_signal & observations["has_flagged_ions"], n_sets) > 0
    n_named = np.bincount(observations.row_of_peak, observations.peaks["ion_id"] != 0, len(pool_of_row))[first_rows]
    highest_sum = group_maxima(ion_set, fragment_sum, n_sets)

    ranked_sets = np.lexsort(
        (-highest_sum, -n_named, -n_runs, is_flagged, n_named < _MIN_SHARED_IONS)
    )  # last key first
    ranked_sets = ranked_sets[n_runs[ranked_sets] > 0]
    _, first_of_pool = groups(pool_of_row[first_rows[ranked_sets]])
    return np.isin(ion_set, ranked_sets[first_of_pool])


def _ion_set_hashes(observations: Observations) -> np.ndarray:
    """Return a 64-bit hash of each row's ions and their places, by which sets of fragments are told apart."""
    row = observations.row_of_peak
    place = np.arange(len(row)) - observations.first_peak[row] + 1
    peak_hashes = (place << _ION_ID_BITS | observations.peaks["ion_id"]).astype(np.uint64)
    for multiplier in _HASH_MULTIPLIERS:
        peak_hashes *= np.uint64(multiplier)
        peak_hashes ^= peak_hashes >> np.uint64(_HASH_SHIFT)
    row_hashes = np.zeros(len(observations.n_peaks), np.uint64)
    np.add.at(row_hashes, row, peak_hashes)
    return row_hashes
