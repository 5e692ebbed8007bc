"""Counts, means and standard deviations of what was measured. NaN stands for what was not."""

import numpy as np

_ROUNDING_CV = 1e-14  # an SD below this share of the mean is the rounding error of equal values


def positive_or_nan(values: np.ndarray) -> np.ndarray:
    """Return the values, with NaN for those that are not positive: safe to divide by, or to take the logarithm of."""
    return np.where(values > 0, values, np.nan)


def count_known(values: np.ndarray, axis: int | tuple[int, ...], *, keepdims: bool = False) -> np.ndarray:
    """Return how many values along an axis are not NaN."""
    return np.count_nonzero(~np.isnan(values), axis, keepdims=keepdims)


def known_means(values: np.ndarray, axis: int) -> np.ndarray:
    """Return what `np.nanmean` does, but silently where all are NaN."""
    return np.nansum(values, axis=axis) / positive_or_nan(count_known(values, axis))


def group_means(group: np.ndarray, values: np.ndarray, n_groups: int) -> np.ndarray:
    """Return the mean of each group's values, ignoring NaN; NaN for a group without any."""
    is_known = ~np.isnan(values)
    n_known = np.bincount(group, is_known, n_groups)
    return np.bincount(group, np.where(is_known, values, 0), n_groups) / positive_or_nan(n_known)


def weighted_group_means(group: np.ndarray, values: np.ndarray, weight: np.ndarray, n_groups: int) -> np.ndarray:
    """Return each group's sum(weight * value) / sum(weight); NaN for a group without weight, or with a NaN."""
    return np.bincount(group, weight * values, n_groups) / positive_or_nan(np.bincount(group, weight, n_groups))


def group_means_and_sds(group: np.ndarray, values: np.ndarray, n_groups: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each group's mean and its sample standard deviation, ignoring NaN.

    The SD is NaN with fewer than two values, and exactly 0 for equal ones.
    """
    mean = group_means(group, values, n_groups)
    n_known = np.bincount(group, ~np.isnan(values), n_groups)
    mean_square = group_means(group, (values - mean[group]) ** 2, n_groups)
    variance = mean_square * n_known / positive_or_nan(n_known - 1)
    return mean, np.where(variance < (_ROUNDING_CV * mean) ** 2, 0, np.sqrt(variance))
