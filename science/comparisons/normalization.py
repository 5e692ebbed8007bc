"""Normalizing samples, so that the bulk of the proteins does not change. The method is ionrepo's own.

1. Within each group, shift each sample until its median protein agrees with the group's mean.
2. Shift each group until the bulk of its proteins' differences to the reference group is 0.
3. If the model has blocks, do the same again within it: with its residuals, and with its differences of A and B.

Matrices hold logarithms, with a row per protein and a column per sample. NaN is what was not seen.
"""

import numpy as np

from ionrepo.science.arrays.means import count_known, known_means
from ionrepo.science.arrays.robust import median, robust_sd
from ionrepo.science.comparisons.linear_models import GROUP_A, Design, fit_models

_POLISH_ROUNDS = 5
_BLOCK_ROUNDS = 2
_BIWEIGHT_ROUNDS = 30
_BIWEIGHT_REACH_SDS = 3  # robust SDs, beyond which a protein is taken to have changed


def sample_offsets(logs: np.ndarray, group: np.ndarray, reference: int) -> np.ndarray:
    """Return what to subtract from each sample's column to normalize it. `group` has a number for each column."""
    offsets = np.zeros(logs.shape[1])
    for number in np.unique(group):
        offsets[group == number] = _offsets_within_group(logs[:, group == number])
    normalized = logs - offsets
    reference_means = known_means(normalized[:, group == reference], axis=1)
    for number in np.unique(group[group != reference]):
        differences = known_means(normalized[:, group == number], axis=1) - reference_means
        offsets[group == number] += _centre_of_bulk(differences[~np.isnan(differences)])
    return offsets


def offsets_within_blocks(logs: np.ndarray, design: Design) -> np.ndarray:
    """Return what else to subtract from each normalized sample (step 3).

    Without it, what differs between donors or batches would sway the offsets, and leak into every protein's difference.
    """
    offsets = np.zeros(logs.shape[1])
    for _ in range(_BLOCK_ROUNDS):
        fits = fit_models(logs - offsets, design)
        residuals = np.where(np.isnan(logs), np.nan, fits.residuals)[fits.df > 0]
        if len(residuals):
            offsets += np.nan_to_num(median(residuals))
    differences = fit_models(logs - offsets, design).difference
    return offsets + (design.group == GROUP_A) * _centre_of_bulk(differences[~np.isnan(differences)])


def _offsets_within_group(logs: np.ndarray) -> np.ndarray:
    """Return the offsets with which each sample's median protein agrees with the mean of these samples."""
    offsets = np.zeros(logs.shape[1])
    replicated = logs[count_known(logs, axis=1) > 1]
    if not len(replicated):
        return offsets
    for _ in range(_POLISH_ROUNDS):
        protein_means = known_means(replicated - offsets, axis=1)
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
