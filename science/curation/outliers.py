"""Outliers among a precursor's replicates.

Thalassinos et al. (J. Am. Soc. Mass Spectrom. 2012) foresee curating them automatically. The rules are ionrepo's own.

Spectra come as matrices of runs x ions, as in `ions.patterns`. A stack is an array of such matrices.

1. Compare each spectrum with those of its own fragmentation pattern. A median polish fits
   ln(intensity) = the run's effect + the ion's effect + residual.
2. A *fragment* is interfered with if it is over twice as intense as that predicts, its residual is over 5 robust SDs,
   and at most a quarter of the runs share the excess.
3. A *spectrum* is a misfit if it is like no pattern, although three quarters of the spectra are, and one or two
   interfered fragments do not explain that.
4. A *retention time* is wrong if it is over 0.5 standardized units from the precursor's median on its time scale, and
   over 6 robust SDs by both the precursor's spread and the run's.
"""

from typing import NamedTuple

import numpy as np

from ionrepo.science.arrays.codes import n_codes
from ionrepo.science.arrays.means import count_known, positive_or_nan
from ionrepo.science.arrays.robust import MAD_TO_SD, group_medians, median, robust_sd
from ionrepo.science.ions.patterns import (
    MIN_SIMILARITY,
    MIN_SUPPORT,
    Patterns,
    find_patterns,
    is_rich,
    may_vary,
    similarities,
)

# The axes of a stack, after that of its precursors.
_OVER_RUNS = 1
_OVER_IONS = 2

_MIN_FRAGMENT_FOLD = 2.0
_MIN_FRAGMENT_Z = 5.0
_MIN_IONS = 4  # with fewer, the others' median does not resist the outlier
_MAX_SHARE_OF_RUNS = 0.25  # an excess that more of the runs share is a property of the peptide
_POLISH_ROUNDS = 2
_ZERO_RESIDUAL = 1e-9
_MIN_RESIDUALS_OF_ION_OR_RUN = 3  # that give an SD
_MIN_RESIDUALS_OF_PRECURSOR = 5
_MIN_LOG_INTENSITY_SD = 0.01

_MIN_FITTING_SHARE = 0.75  # of the spectra, which must fit a pattern before a misfit is blamed
_MAX_EXCUSING_FRAGMENTS = 2

_MIN_TIME_Z = 6.0
_MIN_SHIFT = 0.5  # in standardized units, of which a gradient spans about 40
_MIN_TIME_SD = 0.01
_SHIFT_BIN_EDGES = np.geomspace(0.005, 20, 400)  # the upper ones, 2% apart
_MIN_SHIFTS_OF_RUN = 10  # that give its spread


class SpectrumOutliers(NamedTuple):
    """The outliers of a stack of spectra. For a single matrix, the axis of precursors is absent."""

    fold: np.ndarray  # precursors x runs x ions: the intensity over what the other fragments predict
    z: np.ndarray  # precursors x runs x ions: the residual in robust SDs; NaN but for interfered fragments
    misfit_similarity: np.ndarray  # precursors x runs: to the nearest pattern; NaN but for misfits


class TimeShifts(NamedTuple):
    """An entry per observation, in standardized units. NaN where its precursor has too few times."""

    shift: np.ndarray  # its time less its precursor's median
    spread: np.ndarray  # its precursor's median absolute shift


class _Interference(NamedTuple):
    """The first two fields of `SpectrumOutliers`."""

    fold: np.ndarray
    z: np.ndarray


def spectrum_outliers(stack: np.ndarray, min_runs: int) -> SpectrumOutliers:
    """Return the interfered fragments and the misfits of a stack (steps 1 to 3). An ion needs `min_runs` runs."""
    fold = np.full(stack.shape, np.nan)
    z = np.full(stack.shape, np.nan)
    misfit_similarity = np.full(stack.shape[:2], np.nan)
    # Most precursors have one pattern and no misfit, and those are treated all at once.
    is_varied = may_vary(stack)
    fold[~is_varied], z[~is_varied] = _interference(stack[~is_varied], min_runs)
    for precursor in np.flatnonzero(is_varied):
        fold[precursor], z[precursor], misfit_similarity[precursor] = _outliers_by_pattern(stack[precursor], min_runs)
    return SpectrumOutliers(fold=fold, z=z, misfit_similarity=misfit_similarity)


def _outliers_by_pattern(spectra: np.ndarray, min_runs: int) -> SpectrumOutliers:
    """Return the outliers of one matrix, whose spectra are compared with those of their nearest pattern."""
    patterns = find_patterns(spectra)
    nearest_pattern = np.zeros(len(spectra), int)
    if len(patterns.centres) > 1:
        nearest_pattern = np.nan_to_num(similarities(spectra[patterns.centres], spectra)).argmax(axis=0)
    fold = np.full(spectra.shape, np.nan)
    z = np.full(spectra.shape, np.nan)
    for pattern in range(max(len(patterns.centres), 1)):
        rows = np.flatnonzero(nearest_pattern == pattern)
        if len(rows) >= min_runs:
            stack_of_one = _interference(spectra[None, rows], min_runs)
            fold[rows] = stack_of_one.fold[0]
            z[rows] = stack_of_one.z[0]
    is_misfit = _misfits(spectra, patterns, is_interfered=z > 0, min_runs=min_runs)
    z[is_misfit] = np.nan  # the whole spectrum is blamed, and not its fragments
    return SpectrumOutliers(fold=fold, z=z, misfit_similarity=np.where(is_misfit, patterns.similarity, np.nan))


def _misfits(spectra: np.ndarray, patterns: Patterns, is_interfered: np.ndarray, min_runs: int) -> np.ndarray:
    """Return whether each spectrum is a misfit (step 3)."""
    is_judged = is_rich(spectra) & ~np.isnan(patterns.similarity)
    fits_a_pattern = patterns.member_of >= 0
    n_judged = np.count_nonzero(is_judged)
    n_fitting = np.count_nonzero(is_judged & fits_a_pattern)
    if n_judged < min_runs or n_fitting < max(MIN_SUPPORT, _MIN_FITTING_SHARE * n_judged):
        return np.zeros(len(spectra), bool)
    cleaned = np.where(is_interfered, np.nan, spectra)
    fits_when_cleaned = (similarities(spectra[patterns.centres], cleaned) > MIN_SIMILARITY).any(axis=0)
    is_excused = fits_when_cleaned & (is_interfered.sum(axis=1) <= _MAX_EXCUSING_FRAGMENTS)
    return is_judged & ~fits_a_pattern & ~is_excused


def _interference(stack: np.ndarray, min_runs: int) -> _Interference:
    """Return the interfered fragments of a stack in which each precursor has one pattern (step 2)."""
    logs = np.log(positive_or_nan(stack))
    logs = np.where(count_known(logs, _OVER_RUNS, keepdims=True) < min_runs, np.nan, logs)
    logs = np.where(count_known(logs, _OVER_IONS, keepdims=True) < _MIN_IONS, np.nan, logs)
    residual = _median_polish(logs)

    is_high = residual > np.log(_MIN_FRAGMENT_FOLD)
    most_high_runs = np.maximum(_MAX_SHARE_OF_RUNS * count_known(logs, _OVER_RUNS, keepdims=True), 1)
    is_high &= is_high.sum(axis=_OVER_RUNS, keepdims=True) <= most_high_runs

    z = np.full(stack.shape, np.nan)
    suspects = np.flatnonzero(is_high.any(axis=(_OVER_RUNS, _OVER_IONS)))
    if len(suspects):
        z[suspects] = residual[suspects] / _residual_sds(residual[suspects])
    return _Interference(fold=np.exp(residual), z=np.where(is_high & (z > _MIN_FRAGMENT_Z), z, np.nan))


def _median_polish(logs: np.ndarray) -> np.ndarray:
    """Return what is left of a stack after each run's and each ion's median are taken out in turn."""
    residual = logs - median(logs, _OVER_IONS)[:, :, None]
    for _ in range(_POLISH_ROUNDS):
        residual -= median(residual, _OVER_RUNS)[:, None]
        residual -= median(residual, _OVER_IONS)[:, :, None]
    return residual


def _residual_sds(residual: np.ndarray) -> np.ndarray:
    """Return the SD to judge each residual of a stack by: the largest of its ion's, its run's and its precursor's."""
    # A value that is its own median says nothing about the noise.
    noise = np.where(np.abs(residual) > _ZERO_RESIDUAL, residual, np.nan)
    of_ion = _sd_or_zero(noise, _OVER_RUNS, _MIN_RESIDUALS_OF_ION_OR_RUN)[:, None, :]
    of_run = _sd_or_zero(noise, _OVER_IONS, _MIN_RESIDUALS_OF_ION_OR_RUN)[:, :, None]
    of_precursor = _sd_or_zero(noise.reshape(len(noise), -1), 1, _MIN_RESIDUALS_OF_PRECURSOR)[:, None, None]
    return np.maximum(np.maximum(of_ion, of_run), np.maximum(of_precursor, _MIN_LOG_INTENSITY_SD))


def _sd_or_zero(noise: np.ndarray, axis: int, min_values: int) -> np.ndarray:
    return np.where(count_known(noise, axis) < min_values, 0, robust_sd(noise, axis))


def time_shifts(group: np.ndarray, rt_std: np.ndarray, min_runs: int) -> TimeShifts:
    """Return how far each time lies from the median of its group, which is one precursor on one time scale."""
    n_groups = n_codes(group)
    shift = rt_std - group_medians(group, rt_std, n_groups)[group]
    n_times = np.bincount(group, ~np.isnan(rt_std))
    shift[n_times[group] < min_runs] = np.nan
    return TimeShifts(shift=shift, spread=group_medians(group, np.abs(shift), n_groups)[group])


def time_z(shift: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """Return each shift in robust SDs, given the median absolute shift; NaN but for outliers (step 4)."""
    z = np.abs(shift) / np.maximum(MAD_TO_SD * spread, _MIN_TIME_SD)
    return np.where((z > _MIN_TIME_Z) & (np.abs(shift) > _MIN_SHIFT), z, np.nan)


def shift_histograms(run: np.ndarray, shift: np.ndarray, n_runs: int) -> np.ndarray:
    """Return the counts of absolute shifts, as runs x bins.

    Those of several batches add up, so a run's spread does not depend on how the batches were cut.
    """
    is_known = ~np.isnan(shift)
    n_bins = len(_SHIFT_BIN_EDGES)
    bin_number = np.searchsorted(_SHIFT_BIN_EDGES[:-1], np.abs(shift[is_known]))
    return np.bincount(run[is_known] * n_bins + bin_number, minlength=n_runs * n_bins).reshape(n_runs, n_bins)


def run_spreads(histograms: np.ndarray) -> np.ndarray:
    """Return each run's median absolute shift, from its row of `shift_histograms`; 0 if it has too few shifts."""
    running_counts = histograms.cumsum(axis=1)
    n_shifts = running_counts[:, -1]
    median_bin = (2 * running_counts >= n_shifts[:, None]).argmax(axis=1)
    return np.where(n_shifts >= _MIN_SHIFTS_OF_RUN, _SHIFT_BIN_EDGES[median_bin], 0)
