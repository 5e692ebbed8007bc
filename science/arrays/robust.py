"""Medians and spreads that outliers do not sway. NaN stands for what was not measured."""

import numpy as np

from ionrepo.science.arrays.codes import sorted_within

MAD_TO_SD = 1.4826


def median(values: np.ndarray, axis: int = 0) -> np.ndarray:
    """As `np.nanmedian`, but many times quicker on small arrays, and silent where all are NaN."""
    ordered = np.sort(values, axis)
    count = np.count_nonzero(~np.isnan(ordered), axis, keepdims=True)
    lower, upper = (np.take_along_axis(ordered, place, axis) for place in ((count - 1) // 2, count // 2))
    return ((lower + upper) / 2).squeeze(axis)


def robust_sd(deviations: np.ndarray, axis: int = 0) -> np.ndarray:
    return MAD_TO_SD * median(np.abs(deviations), axis)


def group_medians(group: np.ndarray, values: np.ndarray, n_groups: int) -> np.ndarray:
    is_known = ~np.isnan(values)
    group, values = sorted_within(group[is_known], values[is_known])
    ordered = np.append(values, np.nan)
    count = np.bincount(group, minlength=n_groups)
    start = np.cumsum(count) - count
    return np.where(count > 0, (ordered[start + (count - 1) // 2] + ordered[start + count // 2]) / 2, np.nan)


def weighted_group_medians(group: np.ndarray, values: np.ndarray, weight: np.ndarray, n_groups: int) -> np.ndarray:
    """Each group's value that has half of its weight on either side. No value may be NaN."""
    order = np.argsort(values)
    order = order[np.argsort(group[order], kind="stable")]
    totals = np.bincount(group, weight, n_groups)
    reached = np.cumsum((weight / totals[group])[order])
    halves = np.cumsum(totals > 0) - 0.5
    ordered = np.append(values[order], np.nan)
    lower, upper = (ordered[np.searchsorted(reached, halves + margin)] for margin in (-1e-6, 1e-6))
    return np.where(totals > 0, (lower + upper) / 2, np.nan)
