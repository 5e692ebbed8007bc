"""How much a ratio varies between runs (Thalassinos et al., J. Am. Soc. Mass Spectrom. 2012).

A repository has millions of CVs, so they are counted in narrow bins, which parts of a scan can add up.
"""

import numpy as np

PAPER_CV = {"f1": 0.318, "f2": 0.285, "p1": 0.442}
N_BINS = 8192  # a CV is off by less than a thousandth of itself
_LOWEST_CV, _HIGHEST_CV = 1e-4, 1e2
_STEP = np.log(_HIGHEST_CV / _LOWEST_CV) / (N_BINS - 1)
_CENTRES = np.append(0, _LOWEST_CV * np.exp(_STEP * (np.arange(N_BINS - 1) + 0.5)))


def cv_counts(item: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The histogram of the CVs of those items that have two values or more."""
    return _histogram(*(np.bincount(item, terms) for terms in (None, values, values**2)))


def growing_cv_counts(item: np.ndarray, values: np.ndarray, step: np.ndarray, n_steps: int) -> np.ndarray:
    """As `cv_counts`, with a row for each step: of the values up to and including it."""
    n_items = item.max(initial=-1) + 1
    sums, rows = np.zeros((3, n_items)), []
    for number in range(n_steps):
        own = np.flatnonzero(step == number)
        sums += [np.bincount(item[own], terms, n_items) for terms in (None, values[own], values[own] ** 2)]
        rows.append(_histogram(*sums))
    return np.array(rows)


def _histogram(count: np.ndarray, total: np.ndarray, squares: np.ndarray) -> np.ndarray:
    count, total, squares = (own[count > 1] for own in (count, total, squares))
    cv = np.sqrt(np.maximum(squares - total**2 / count, 0) / (count - 1)) * count / total
    place = np.floor(np.log(np.maximum(cv, _LOWEST_CV / 2) / _LOWEST_CV) / _STEP) + 1
    return np.bincount(place.clip(0, N_BINS - 1).astype(int), minlength=N_BINS)


def cv_quantile(counts: np.ndarray, share: float) -> float:
    """From a histogram, interpolated as `np.quantile` does; NaN if it is empty."""
    if not counts.any():
        return np.nan
    rank = share * (counts.sum() - 1)
    lower, upper = _CENTRES[np.searchsorted(np.cumsum(counts), [np.floor(rank), np.ceil(rank)], "right")]
    return float(lower + rank % 1 * (upper - lower))
