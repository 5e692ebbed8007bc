"""Outliers among a precursor's replicates, which Thalassinos et al. 2012 foresee curating automatically.

- An interfered fragment is far stronger than the run's other fragments predict (a median polish of logarithms).
- A wrong retention time is far from the precursor's median, by its own spread and by its run's.
- A spectrum fits no pattern, although nearly all others do and one or two fragments do not explain it.
"""

from dataclasses import dataclass

import numpy as np

from ionrepo.science.patterns import MIN_SUPPORT, SIMILAR, find_patterns, is_rich, similarities
from ionrepo.science.robust import MAD_TO_SD, group_medians, median, robust_sd

_FRAGMENT_Z, _LEAST_FOLD = 5.0, 2.0
_TIME_Z, _LEAST_SHIFT = 6.0, 0.5  # standardized units; a gradient spans about 40
_MIN_IONS = 4  # with fewer, the others' median does not resist the outlier
_MOST_ALIKE = 0.25  # of the runs; an excess that more of them share is a property of the peptide
_REPRODUCIBLE = 0.75  # the share of spectra that must fit a pattern before a misfit is blamed


@dataclass(frozen=True)
class SpectrumOutliers:
    fragments: list[tuple[int, int, float, float]]  # row, column, fold, z
    spectra: list[tuple[int, float]]  # row, best similarity


def spectrum_outliers(spectra: np.ndarray, min_runs: int) -> SpectrumOutliers:
    """For a matrix as in `patterns`."""
    patterns = find_patterns(spectra)
    nearest = np.zeros(len(spectra), int)
    if len(patterns.centres) > 1:
        nearest = np.nan_to_num(similarities(spectra[patterns.centres], spectra)).argmax(axis=0)
    fold, z = np.full((2, *spectra.shape), np.nan)
    for number in range(max(len(patterns.centres), 1)):
        if len(rows := np.flatnonzero(nearest == number)) >= min_runs:
            fold[rows], z[rows] = _interference(spectra[rows], min_runs)
    is_flagged = z > 0
    misfits = []
    is_judged = is_rich(spectra) & ~np.isnan(patterns.similarity)
    fits = patterns.member_of[is_judged] >= 0
    if len(fits) >= min_runs and fits.sum() >= max(MIN_SUPPORT, _REPRODUCIBLE * len(fits)):
        for row in np.flatnonzero(is_judged & (patterns.member_of < 0)):
            mended = np.where(is_flagged[row], np.nan, spectra[row])
            if is_flagged[row].sum() > 2 or not (similarities(spectra[patterns.centres], mended[None]) > SIMILAR).any():
                misfits.append((int(row), float(patterns.similarity[row])))
                is_flagged[row] = False
    found = [(row, ion, float(fold[row, ion]), float(z[row, ion])) for row, ion in np.argwhere(is_flagged).tolist()]
    return SpectrumOutliers(found, misfits)


def _interference(spectra: np.ndarray, min_runs: int) -> tuple[np.ndarray, np.ndarray]:
    """Each value over what is expected of it, and its z where it is an outlier."""
    logs = np.log(np.where(spectra > 0, spectra, np.nan))
    logs[:, np.count_nonzero(~np.isnan(logs), axis=0) < min_runs] = np.nan
    logs[np.count_nonzero(~np.isnan(logs), axis=1) < _MIN_IONS] = np.nan
    residual = logs - median(logs, 1)[:, None]
    for _ in range(2):
        residual -= median(residual, 0)
        residual -= median(residual, 1)[:, None]
    is_high = residual > np.log(_LEAST_FOLD)
    if not is_high.any():
        return np.exp(residual), np.full(logs.shape, np.nan)
    # A value that is its own median says nothing about the noise.
    noise = np.where(np.abs(residual) > 1e-9, residual, np.nan)
    by_ion, by_run = robust_sd(noise, 0), robust_sd(noise, 1)[:, None]
    few_ions, few_runs = (np.count_nonzero(~np.isnan(noise), axis) < 3 for axis in (0, 1))
    overall = robust_sd(noise.ravel()) if np.count_nonzero(~np.isnan(noise)) >= 5 else 0.0
    spread = np.maximum(np.where(few_ions, 0, by_ion), np.where(few_runs[:, None], 0, by_run))
    z = residual / np.maximum(spread, max(float(overall), 0.01))
    is_rare = is_high.sum(axis=0) <= np.maximum(_MOST_ALIKE * np.count_nonzero(~np.isnan(logs), axis=0), 1)
    return np.exp(residual), np.where(is_high & is_rare & (z > _FRAGMENT_Z), z, np.nan)


def time_outliers(
    precursor: np.ndarray, run: np.ndarray, rt_std: np.ndarray, min_runs: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The positions of the outliers among many precursors' observations, their shifts and their z."""
    (precursors, precursor), (runs, run) = (np.unique(keys, return_inverse=True) for keys in (precursor, run))
    shift = rt_std - group_medians(precursor, rt_std, len(precursors))[precursor]
    shift[np.bincount(precursor, ~np.isnan(rt_std))[precursor] < min_runs] = np.nan
    by_precursor = group_medians(precursor, np.abs(shift), len(precursors))[precursor]
    by_run = np.where(np.bincount(run, ~np.isnan(shift)) >= 10, group_medians(run, np.abs(shift), len(runs)), 0)[run]
    z = np.abs(shift) / np.maximum(MAD_TO_SD * np.maximum(by_precursor, by_run), 0.01)
    found = np.flatnonzero((z > _TIME_Z) & (np.abs(shift) > _LEAST_SHIFT))
    return found, shift[found], z[found]
