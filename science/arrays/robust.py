"""Medians and spreads that outliers do not sway. NaN stands for what was not measured, and is ignored."""

import numpy as np

from ionrepo.science.arrays.codes import sorted_within, starts_of

MAD_TO_SD = 1.4826  # the SD of a normal distribution over its median absolute deviation
_WEIGHT_ROUNDING = 1e-6  # a running share of the weight that comes this close to a half is a half


def median(values: np.ndarray, axis: int = 0) -> np.ndarray:
    """Return what `np.nanmedian` does, but many times quicker on small arrays, and silently where all are NaN."""
    ordered = np.sort(values, axis)  # NaN comes last
    n_known = np.count_nonzero(~np.isnan(ordered), axis, keepdims=True)
    lower = np.take_along_axis(ordered, (n_known - 1) // 2, axis)
    upper = np.take_along_axis(ordered, n_known // 2, axis)
    return ((lower + upper) / 2).squeeze(axis)


def robust_sd(deviations: np.ndarray, axis: int = 0) -> np.ndarray:
    """Return 1.4826 * median(|deviation|) along an axis. The caller has already subtracted the centre."""
    return MAD_TO_SD * median(np.abs(deviations), axis)


def group_medians(group: np.ndarray, values: np.ndarray, n_groups: int) -> np.ndarray:
    """Return the median of each group's values; NaN for a group without any."""
    is_known = ~np.isnan(values)
    group, values = sorted_within(group[is_known], values[is_known])
    ordered = np.append(values, np.nan)  # an empty last group points at this
    size = np.bincount(group, minlength=n_groups)
    start = starts_of(size)
    lower = ordered[start + (size - 1) // 2]
    upper = ordered[start + size // 2]
    return np.where(size > 0, (lower + upper) / 2, np.nan)


def weighted_group_medians(group: np.ndarray, values: np.ndarray, weight: np.ndarray, n_groups: int) -> np.ndarray:
    """Return each group's value that has half of the group's weight on either side; NaN for a group without weight.

    No value may be NaN.
    """
    order = np.argsort(values)
    order = order[np.argsort(group[order], kind="stable")]
    total_weight = np.bincount(group, weight, n_groups)
    # Each group's shares sum to 1, so the running sum passes the groups' medians at 0.5, 1.5, 2.5 and so on.
    running_share = np.cumsum((weight / total_weight[group])[order])
    halfway = np.cumsum(total_weight > 0) - 0.5
    ordered = np.append(values[order], np.nan)
    lower = ordered[np.searchsorted(running_share, halfway - _WEIGHT_ROUNDING)]
    upper = ordered[np.searchsorted(running_share, halfway + _WEIGHT_ROUNDING)]
    return np.where(total_weight > 0, (lower + upper) / 2, np.nan)
