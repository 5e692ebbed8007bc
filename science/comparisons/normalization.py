"""Which proteins differ between two sides, each a set of samples: limma's moderated t-test.

Source: Smyth, Stat. Appl. Genet. Mol. Biol. 2004. The normalization of step 1 is ionrepo's own.

1. Shift each sample so that the bulk of the proteins differs neither within a side nor between the sides.
2. Give each protein the difference of the sides' means, and the pooled variance s^2 with d = n1 + n2 - 2 degrees of
   freedom.
3. Fit a prior variance s0^2, with d0 degrees of freedom, to the variances of all proteins. The more alike those are,
   the larger is d0.
4. Draw each variance towards the prior: moderated variance = (d * s^2 + d0 * s0^2) / (d + d0).
5. t = difference / sqrt(moderated variance * (1 / n1 + 1 / n2)), with d + d0 degrees of freedom.
6. The q-values are Benjamini and Hochberg's.

Matrices hold logarithms, with a row per protein and a column per sample. NaN is what was not seen.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import optimize, special, stats

from ionrepo.science.arrays.means import count_known, known_means
from ionrepo.science.arrays.robust import median, robust_sd

_CONFIDENCE_LEVEL = 0.95
_MIN_SAMPLES_PER_SIDE = 2
_POLISH_ROUNDS = 5
_BIWEIGHT_ROUNDS = 30
_BIWEIGHT_REACH_SDS = 3  # robust SDs, beyond which a protein is taken to have changed
_VARIANCE_FLOOR = 1e-5  # times the median variance, so that a variance of 0 has a logarithm
_NEGLIGIBLE_EXCESS = 1e-8
_HALF_PRIOR_DF_RANGE = (1e-8, 1e9)  # in which d0 / 2 is sought


@dataclass(frozen=True)
class Differences:
    """The test's result, with an entry per protein. All but the difference are NaN where it was not tested."""

    difference: np.ndarray
    half_width: np.ndarray  # of the difference's 95% confidence interval
    p_value: np.ndarray
    q_value: np.ndarray


class _ModeratedVariances(NamedTuple):
    variance: np.ndarray
    df: np.ndarray  # degrees of freedom


def sample_offsets(logs: np.ndarray, is_first: np.ndarray) -> np.ndarray:
    """Return what to subtract from each sample's column to normalize it (step 1).

    `is_first` says which columns belong to the first side.
    """
    offsets = np.zeros(logs.shape[1])
    for is_on_side in (is_first, ~is_first):
        offsets[is_on_side] = _offsets_within_side(logs[:, is_on_side])
    normalized = logs - offsets
    differences = row_means(normalized[:, is_first]) - row_means(normalized[:, ~is_first])
    offsets[is_first] += _centre_of_bulk(differences[~np.isnan(differences)])
    return offsets


def _offsets_within_side(logs: np.ndarray) -> np.ndarray:
    """Return the offsets with which each sample's median protein agrees with the mean of these samples."""
    offsets = np.zeros(logs.shape[1])
    replicated = logs[count_known(logs, axis=1) > 1]
    if not len(replicated):
        return offsets
    for _ in range(_POLISH_ROUNDS):
        protein_means = row_means(replicated - offsets)
        offsets[:] = np.nan_to_num(median(replicated - protein_means[:, None]))
    return offsets


def _centre_of_bulk(values: np.ndarray) -> float:
    """Return Tukey's biweight mean, started from the densest half of the values.

    Unlike the median, it is not moved by changes that all go one way.
    """
    if not len(values):
        return 0
    ordered = np.sort(values)
    half = len(values) // 2
    densest_start = np.argmin(ordered[half:] - ordered[: len(values) - half])
    centre = float(np.median(ordered[densest_start : densest_start + half + 1]))
    reach = _BIWEIGHT_REACH_SDS * float(robust_sd(values - centre))
    if reach > 0:
        for _ in range(_BIWEIGHT_ROUNDS):
            weights = np.maximum(1 - ((values - centre) / reach) ** 2, 0) ** 2
            centre = float(np.average(values, weights=weights))
    return centre


def row_means(logs: np.ndarray) -> np.ndarray:
    """Return each protein's mean over the samples that have it; NaN if none has."""
    return known_means(logs, axis=1)


def moderated_test(first: np.ndarray, second: np.ndarray) -> Differences:
    """Return each protein's difference, first side minus second, and its test (steps 2 to 6).

    A protein is tested if two samples of each side have it. On a side that has only one sample, that one will do.
    """
    n_first = count_known(first, axis=1)
    n_second = count_known(second, axis=1)
    df = n_first + n_second - 2
    is_tested = (
        (n_first >= min(first.shape[1], _MIN_SAMPLES_PER_SIDE))
        & (n_second >= min(second.shape[1], _MIN_SAMPLES_PER_SIDE))
        & (df > 0)
    )
    first_means = row_means(first)
    second_means = row_means(second)
    result = Differences(
        difference=first_means - second_means,
        half_width=np.full(len(first), np.nan),
        p_value=np.full(len(first), np.nan),
        q_value=np.full(len(first), np.nan),
    )
    if not is_tested.any():
        return result

    residuals = np.hstack([first - first_means[:, None], second - second_means[:, None]])
    sum_of_squares = np.nansum(residuals**2, axis=1)
    moderated = _moderated_variances(sum_of_squares[is_tested] / df[is_tested], df[is_tested])
    standard_error = np.sqrt(moderated.variance * (1 / n_first[is_tested] + 1 / n_second[is_tested]))
    t_statistic = np.abs(result.difference[is_tested]) / standard_error
    result.half_width[is_tested] = standard_error * stats.t.ppf((1 + _CONFIDENCE_LEVEL) / 2, moderated.df)
    result.p_value[is_tested] = 2 * stats.t.sf(t_statistic, moderated.df)
    result.q_value[is_tested] = stats.false_discovery_control(result.p_value[is_tested])
    return result


def _moderated_variances(variance: np.ndarray, df: np.ndarray) -> _ModeratedVariances:
    """Return the variances drawn towards a prior, which is fitted to the moments of their logarithms (steps 3, 4).

    With e = ln(s^2) - digamma(d / 2) + ln(d / 2) for each protein:

        trigamma(d0 / 2) = var(e) - mean(trigamma(d / 2))
        ln(s0^2) = mean(e) + digamma(d0 / 2) - ln(d0 / 2)
    """
    floored = np.maximum(variance, _VARIANCE_FLOOR * (np.median(variance) or 1))
    if len(variance) < 2:
        return _ModeratedVariances(variance=floored, df=df)
    log_variance = np.log(floored) - special.digamma(df / 2) + np.log(df / 2)
    excess = log_variance.var(ddof=1) - special.polygamma(1, df / 2).mean()
    if excess < _NEGLIGIBLE_EXCESS:  # the variances differ no more than by chance, so all proteins share one
        return _ModeratedVariances(variance=np.full(len(variance), floored.mean()), df=np.full(len(variance), df.sum()))
    half_prior_df = optimize.brentq(lambda half_df: special.polygamma(1, half_df) - excess, *_HALF_PRIOR_DF_RANGE)
    prior_df = 2 * half_prior_df
    prior_variance = np.exp(log_variance.mean() + special.digamma(half_prior_df) - np.log(half_prior_df))
    return _ModeratedVariances(
        variance=(df * variance + prior_df * prior_variance) / (df + prior_df),
        df=np.minimum(df + prior_df, df.sum()),
    )
