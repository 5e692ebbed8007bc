"""Outliers among a precursor's replicates, which Thalassinos et al. 2012 foresee curating automatically.

- An interfered fragment is far stronger than the run's other fragments predict (a median polish of logarithms).
- A wrong retention time is far from the precursor's median on its time scale, by its own spread and by its run's.
- A spectrum fits no pattern, although nearly all others do and one or two fragments do not explain it.
"""

import numpy as np

from ionrepo.science.arrays.robust import MAD_TO_SD, group_medians, median, robust_sd
from ionrepo.science.ions.patterns import MIN_SUPPORT, SIMILAR, find_patterns, is_rich, may_vary, similarities

_FRAGMENT_Z, _LEAST_FOLD = 5.0, 2.0
_TIME_Z, _LEAST_SHIFT = 6.0, 0.5  # standardized units; a gradient spans about 40
_SHIFT_BINS, _MIN_SHIFTS = np.geomspace(0.005, 20, 400), 10  # upper edges, 2% apart
_MIN_IONS = 4  # with fewer, the others' median does not resist the outlier
_MOST_ALIKE = 0.25  # of the runs; an excess that more of them share is a property of the peptide
_REPRODUCIBLE = 0.75  # the share of spectra that must fit a pattern before a misfit is blamed


def spectrum_outliers(stack: np.ndarray, min_runs: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For a stack of matrices as in `patterns`: each value's fold and z, and each spectrum's best similarity.

    The last two are NaN but for outliers.
    """
    varies, misfit = may_vary(stack), np.full(stack.shape[:2], np.nan)
    fold, z = np.full((2, *stack.shape), np.nan)
    fold[~varies], z[~varies] = _interference(stack[~varies], min_runs)
    for own in np.flatnonzero(varies):
        fold[own], z[own], misfit[own] = _by_pattern(stack[own], min_runs)
    return fold, z, misfit


def _by_pattern(spectra: np.ndarray, min_runs: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The same for one matrix, whose spectra are compared with those of their own pattern."""
    patterns = find_patterns(spectra)
    nearest = np.zeros(len(spectra), int)
    if len(patterns.centres) > 1:
        nearest = np.nan_to_num(similarities(spectra[patterns.centres], spectra)).argmax(axis=0)
    fold, z = np.full((2, *spectra.shape), np.nan)
    for number in range(max(len(patterns.centres), 1)):
        if len(rows := np.flatnonzero(nearest == number)) >= min_runs:
            fold[None, rows], z[None, rows] = _interference(spectra[None, rows], min_runs)
    misfit = np.full(len(spectra), np.nan)
    is_judged = is_rich(spectra) & ~np.isnan(patterns.similarity)
    fits = patterns.member_of[is_judged] >= 0
    if len(fits) >= min_runs and fits.sum() >= max(MIN_SUPPORT, _REPRODUCIBLE * len(fits)):
        is_mended = (similarities(spectra[patterns.centres], np.where(z > 0, np.nan, spectra)) > SIMILAR).any(axis=0)
        rows = np.flatnonzero(is_judged & (patterns.member_of < 0) & (((z > 0).sum(axis=1) > 2) | ~is_mended))
        misfit[rows], z[rows] = patterns.similarity[rows], np.nan
    return fold, z, misfit


def _interference(stack: np.ndarray, min_runs: int) -> tuple[np.ndarray, np.ndarray]:
    """Each value over what is expected of it, and its z where it is an outlier."""

    def count(values: np.ndarray, axis: int | tuple[int, int]) -> np.ndarray:
        return np.count_nonzero(~np.isnan(values), axis, keepdims=True)

    logs = np.log(np.where(stack > 0, stack, np.nan))
    logs = np.where(count(logs, 1) < min_runs, np.nan, logs)
    logs = np.where(count(logs, 2) < _MIN_IONS, np.nan, logs)
    residual = logs - median(logs, 2)[:, :, None]
    for _ in range(2):
        residual -= median(residual, 1)[:, None]
        residual -= median(residual, 2)[:, :, None]
    is_high = residual > np.log(_LEAST_FOLD)
    is_high &= is_high.sum(axis=1, keepdims=True) <= np.maximum(_MOST_ALIKE * count(logs, 1), 1)
    z = np.full(stack.shape, np.nan)
    if len(some := np.flatnonzero(is_high.any(axis=(1, 2)))):
        # A value that is its own median says nothing about the noise.
        noise = np.where(np.abs(residual[some]) > 1e-9, residual[some], np.nan)
        by_ion = np.where(count(noise, 1) < 3, 0, robust_sd(noise, 1)[:, None])
        by_run = np.where(count(noise, 2) < 3, 0, robust_sd(noise, 2)[:, :, None])
        overall = np.where(count(noise, (1, 2)) < 5, 0, robust_sd(noise.reshape(len(some), -1), 1)[:, None, None])
        z[some] = residual[some] / np.maximum(np.maximum(by_ion, by_run), np.maximum(overall, 0.01))
    return np.exp(residual), np.where(is_high & (z > _FRAGMENT_Z), z, np.nan)


def time_shifts(group: np.ndarray, rt_std: np.ndarray, min_runs: int) -> tuple[np.ndarray, np.ndarray]:
    """Each time's distance from the median of its group, a precursor on one scale, and that group's spread."""
    n_groups = group.max(initial=-1) + 1
    shift = rt_std - group_medians(group, rt_std, n_groups)[group]
    shift[np.bincount(group, ~np.isnan(rt_std))[group] < min_runs] = np.nan
    return shift, group_medians(group, np.abs(shift), n_groups)[group]


def time_z(shift: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """Each shift in robust SDs, given the median absolute shift. NaN but for outliers."""
    z = np.abs(shift) / np.maximum(MAD_TO_SD * spread, 0.01)
    return np.where((z > _TIME_Z) & (np.abs(shift) > _LEAST_SHIFT), z, np.nan)


def shift_histograms(run: np.ndarray, shift: np.ndarray, n_runs: int) -> np.ndarray:
    """A row per run. Those of several batches add up, so a run's spread does not depend on how they were cut."""
    is_known, n_bins = ~np.isnan(shift), len(_SHIFT_BINS)
    own = np.searchsorted(_SHIFT_BINS[:-1], np.abs(shift[is_known]))
    return np.bincount(run[is_known] * n_bins + own, minlength=n_runs * n_bins).reshape(n_runs, n_bins)


def run_spreads(histograms: np.ndarray) -> np.ndarray:
    """Each run's median absolute shift; 0 if it has too few."""
    below = histograms.cumsum(axis=1)
    return np.where(below[:, -1] >= _MIN_SHIFTS, _SHIFT_BINS[(2 * below >= below[:, -1:]).argmax(axis=1)], 0)
