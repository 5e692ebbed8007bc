"""How much a ratio varies between runs: the distribution of its coefficients of variation (CVs).

Source: Thalassinos et al., J. Am. Soc. Mass Spectrom. 2012. The binning is ionrepo's own.

1. Each item, such as a fragment, with two values or more has CV = SD / mean.
2. A repository has millions of CVs, so they are counted in narrow, logarithmic bins, which the parts of a scan add up.
3. Quantiles are read from that histogram.
"""

import numpy as np

from ionrepo.science.arrays.codes import n_codes

PAPER_CV = {"f1": 0.318, "f2": 0.285, "p1": 0.442}
N_BINS = 8192  # so many that a CV is off by less than a thousandth of itself
_LOWEST_CV = 1e-4  # bin 0 takes all below, and stands for a CV of 0
_HIGHEST_CV = 1e2
_LOG_BIN_WIDTH = np.log(_HIGHEST_CV / _LOWEST_CV) / (N_BINS - 1)
_BIN_CENTRES = np.append(0, _LOWEST_CV * np.exp(_LOG_BIN_WIDTH * (np.arange(N_BINS - 1) + 0.5)))


def cv_counts(item: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the histogram, of `N_BINS` counts, of the items' CVs. `item` says whose each value is."""
    return _histogram(_moments(item, values, n_codes(item)))


def growing_cv_counts(item: np.ndarray, values: np.ndarray, step: np.ndarray, n_steps: int) -> np.ndarray:
    """Return steps x bins: for each step, the `cv_counts` of the values whose `step` is that or an earlier one."""
    n_items = n_codes(item)
    moments = np.zeros((3, n_items))
    histograms = []
    for step_number in range(n_steps):
        added = np.flatnonzero(step == step_number)
        moments += _moments(item[added], values[added], n_items)
        histograms.append(_histogram(moments))
    return np.array(histograms)


def cv_quantile(counts: np.ndarray, share: float) -> float:
    """Return the CV below which this share of a histogram lies, as `np.quantile` would; NaN if it is empty."""
    if not counts.any():
        return np.nan
    rank = share * (counts.sum() - 1)
    lower, upper = _BIN_CENTRES[np.searchsorted(np.cumsum(counts), [np.floor(rank), np.ceil(rank)], "right")]
    return float(lower + (rank % 1) * (upper - lower))


def _moments(item: np.ndarray, values: np.ndarray, n_items: int) -> np.ndarray:
    """Return 3 x items: the number of each item's values, their sum, and the sum of their squares."""
    moments = np.empty((3, n_items))
    moments[0] = np.bincount(item, minlength=n_items)
    moments[1] = np.bincount(item, values, n_items)
    moments[2] = np.bincount(item, values**2, n_items)
    return moments


def _histogram(moments: np.ndarray) -> np.ndarray:
    is_replicated = moments[0] > 1
    count, total, sum_of_squares = (moment[is_replicated] for moment in moments)
    sd = np.sqrt(np.maximum(sum_of_squares - total**2 / count, 0) / (count - 1))
    cv = np.maximum(sd * count / total, _LOWEST_CV / 2)  # 0 has no logarithm
    bin_number = np.floor(np.log(cv / _LOWEST_CV) / _LOG_BIN_WIDTH) + 1
    return np.bincount(bin_number.clip(0, N_BINS - 1).astype(int), minlength=N_BINS)
