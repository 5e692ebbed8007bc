"""Which proteins differ between two sets of samples? Matrices hold logarithms, a row per protein; NaN was not seen.

The test is limma's moderated t (Smyth, Stat. Appl. Genet. Mol. Biol. 2004): each protein's variance is drawn towards
that of all proteins, by as much as their spread allows.
"""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special, stats

from ionrepo.science.arrays.robust import median, robust_sd

LEVEL = 0.95  # of confidence intervals
_POLISHES, _STEPS = 5, 30
_REACH = 3  # robust SDs, beyond which a protein is taken to have changed


@dataclass(frozen=True)
class Differences:
    """An entry per protein. NaN where it was not tested."""

    difference: np.ndarray
    half_width: np.ndarray
    p_value: np.ndarray
    q_value: np.ndarray


def sample_offsets(logs: np.ndarray, is_first: np.ndarray) -> np.ndarray:
    """What to subtract from each column, so that the bulk of the proteins neither differs within a side nor between."""
    offsets = np.zeros(logs.shape[1])
    for side in (is_first, ~is_first):
        own = logs[:, side][np.count_nonzero(~np.isnan(logs[:, side]), axis=1) > 1]
        for _ in range(_POLISHES if len(own) else 0):
            offsets[side] = np.nan_to_num(median(own - row_means(own - offsets[side])[:, None]))
    differences = row_means((logs - offsets)[:, is_first]) - row_means((logs - offsets)[:, ~is_first])
    return offsets + is_first * _bulk(differences[~np.isnan(differences)])


def _bulk(values: np.ndarray) -> float:
    """Tukey's biweight, from the densest half. Unlike the median, changes that all go one way do not move it."""
    if not len(values):
        return 0
    ordered, half = np.sort(values), len(values) // 2
    start = np.argmin(ordered[half:] - ordered[: len(values) - half])
    centre = float(np.median(ordered[start : start + half + 1]))
    reach = _REACH * float(robust_sd(values - centre))
    for _ in range(_STEPS if reach > 0 else 0):
        centre = float(np.average(values, weights=np.maximum(1 - ((values - centre) / reach) ** 2, 0) ** 2))
    return centre


def row_means(logs: np.ndarray) -> np.ndarray:
    count = np.count_nonzero(~np.isnan(logs), axis=1)
    return np.nansum(logs, axis=1) / np.where(count > 0, count, np.nan)


def moderated_test(first: np.ndarray, second: np.ndarray) -> Differences:
    """First minus second. A protein is tested if two samples of each side have it, or the one that a side has."""
    sides = (first, second)
    counts = np.array([np.count_nonzero(~np.isnan(own), axis=1) for own in sides])
    freedom = counts.sum(axis=0) - 2
    is_tested = (counts >= [[min(own.shape[1], 2)] for own in sides]).all(axis=0) & (freedom > 0)
    difference = row_means(first) - row_means(second)
    found = Differences(difference, *np.full((3, len(difference)), np.nan))
    if not is_tested.any():
        return found
    squares = np.nansum(np.hstack([own - row_means(own)[:, None] for own in sides]) ** 2, axis=1)
    variance, freedom = _moderated(squares[is_tested] / freedom[is_tested], freedom[is_tested])
    se = np.sqrt(variance * (1 / counts[:, is_tested]).sum(axis=0))
    found.half_width[is_tested] = se * stats.t.ppf((1 + LEVEL) / 2, freedom)
    found.p_value[is_tested] = 2 * stats.t.sf(np.abs(difference[is_tested]) / se, freedom)
    found.q_value[is_tested] = stats.false_discovery_control(found.p_value[is_tested])
    return found


def _moderated(variance: np.ndarray, freedom: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The posterior variances and their degrees of freedom. The prior is fitted to the moments of the logarithms."""
    floored = np.maximum(variance, 1e-5 * (np.median(variance) or 1))
    if len(variance) < 2:
        return floored, freedom
    logs = np.log(floored) - special.digamma(freedom / 2) + np.log(freedom / 2)
    excess = logs.var(ddof=1) - special.polygamma(1, freedom / 2).mean()
    if excess < 1e-8:  # the proteins' variances differ no more than by chance
        return np.full(len(variance), floored.mean()), np.full(len(variance), freedom.sum())
    half = optimize.brentq(lambda own: special.polygamma(1, own) - excess, 1e-8, 1e9)
    prior = np.exp(logs.mean() + special.digamma(half) - np.log(half))
    posterior = (freedom * variance + 2 * half * prior) / (freedom + 2 * half)
    return posterior, np.minimum(freedom + 2 * half, freedom.sum())
