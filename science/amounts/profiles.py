"""Profile amounts: a protein's level in a sample, from all its peptides and their usual responses.

Thalassinos et al. (2012) found that a peptide's share of its protein is conserved. So, in natural logarithms,
intensity = the protein's level in the sample + the peptide's response.

1. A median polish of several samples gives first responses, and weighted robust means refine them.
2. A peptide weighs by the inverse of its variance, which is moderated towards that of equally intense peptides.
3. Responses are put on Hi3's scale: the three strongest, among peptides of half the samples, average 1.
4. A level is the robust mean of intensity minus response, with these weights and a preference for strong peptides.
"""

from dataclasses import dataclass

import numpy as np

from ionrepo.science.amounts.hi3 import mean_of_top
from ionrepo.science.arrays.codes import extremes
from ionrepo.science.arrays.robust import MAD_TO_SD, group_medians, weighted_group_medians

_POLISHES, _ROUNDS, _STEPS = 2, 6, 4
_TAILS = 3  # degrees of freedom of Student's t, which the errors are taken to follow
_TAMED_SHARE = 0.75  # of a normal error's variance, which is left when squares are weighted for such tails
_PRIOR_SAMPLES = 4  # what the variance of equally intense peptides counts for
_PRIOR_PEPTIDES = 3  # what the expected scatter counts for, beside that which a sample shows
_INTENSITY_POWER = 0.25  # weak peptides meet the background first, which their scatter among replicates does not show
_LEAST_SD, _UNKNOWN_SD = 0.01, 0.2
_RESIDUALS_PER_BIN, _MOST_BINS = 200, 10


@dataclass(frozen=True)
class Responses:
    """An entry per peptide of a protein. NaN where no two samples tell."""

    log_response: np.ndarray
    variance: np.ndarray


def learn_responses(
    protein: np.ndarray, cell: np.ndarray, peptide: np.ndarray, log_intensity: np.ndarray, is_second_pass: np.ndarray
) -> Responses:
    """Each row is a measurement. A `cell` is one protein in one sample, and a `peptide` is one protein's too."""
    n_proteins, n_cells, n_peptides = (int(codes.max(initial=-1)) + 1 for codes in (protein, cell, peptide))
    owner, owner_of_cell = np.zeros(n_peptides, int), np.zeros(n_cells, int)
    owner[peptide], owner_of_cell[cell] = protein, protein
    n_seen = np.bincount(peptide, minlength=n_peptides)
    is_late = 2 * np.bincount(peptide, is_second_pass, n_peptides) > n_seen
    # Samples that no peptide links stay as far apart as their Hi3.
    level = np.log(mean_of_top(cell, np.exp(log_intensity), n_cells, is_second_pass))
    is_repeated = n_seen[peptide] > 1
    cell, peptide, observed = cell[is_repeated], peptide[is_repeated], log_intensity[is_repeated]

    for _ in range(_POLISHES):
        response = group_medians(peptide, observed - level[cell], n_peptides)
        level = group_medians(cell, observed - response[peptide], n_cells)
    strength = _means(peptide, observed, np.ones(len(cell)), n_peptides)
    variance = np.full(n_peptides, _UNKNOWN_SD**2)
    for number in range(_ROUNDS):
        residual = observed - response[peptide] - level[cell]
        weight = _weights(residual, variance[peptide])
        if number == _ROUNDS // 2:
            variance = _variances(cell, peptide, residual, weight, strength)
            weight = _weights(residual, variance[peptide])
        response = _means(peptide, observed - level[cell], weight, n_peptides)
        level = _means(cell, observed - response[peptide], weight, n_cells)

    half = np.bincount(owner_of_cell, minlength=n_proteins) / 2
    is_usual = n_seen >= np.minimum(half, extremes(owner, n_seen.astype(float), n_proteins)[1])[owner]
    scale = mean_of_top(owner, np.where(is_usual, np.exp(response), np.nan), n_proteins, is_late)
    return Responses(response - np.log(scale)[owner], np.where(np.isnan(response), np.nan, variance))


def levels(
    cell: np.ndarray, log_intensity: np.ndarray, log_response: np.ndarray, variance: np.ndarray, n_cells: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's level and its standard error. NaN for a cell without rows."""
    estimate, favour = log_intensity - log_response, np.exp(_INTENSITY_POWER * log_response)
    level = weighted_group_medians(cell, estimate, favour / variance, n_cells)
    for _ in range(_STEPS):
        weight = _weights(estimate - level[cell], variance)
        level = _means(cell, estimate, weight * favour, n_cells)
    misfit = np.bincount(cell, _tamed((estimate - level[cell]) ** 2, variance) / variance, n_cells)
    weight = np.minimum(weight, 1 / variance)  # a peptide that happens to fit tells no more than it usually does
    scatter = (misfit + _PRIOR_PEPTIDES) / (np.bincount(cell, minlength=n_cells) - 1 + _PRIOR_PEPTIDES)
    total = _positive(np.bincount(cell, weight * favour, n_cells))
    return level, np.sqrt(scatter * np.bincount(cell, weight * favour**2, n_cells)) / total


def _weights(residual: np.ndarray, variance: np.ndarray) -> np.ndarray:
    return (_TAILS + 1) / (_TAILS * variance + residual**2)


def _tamed(squares: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Squared residuals, of which none can count for much more than the variance."""
    return squares * variance * (_TAILS + 1) / (_TAILS * variance + squares) / _TAMED_SHARE


def _variances(
    cell: np.ndarray, peptide: np.ndarray, residual: np.ndarray, weight: np.ndarray, strength: np.ndarray
) -> np.ndarray:
    # A measurement pulls the fit towards itself, and its residual is that much too small.
    freedom = (1 - weight / np.bincount(cell, weight)[cell]) * (1 - weight / np.bincount(peptide, weight)[peptide])
    is_telling = freedom > 0.1
    peptide, freedom = peptide[is_telling], freedom[is_telling]
    squares = residual[is_telling] ** 2 / freedom
    expected = _trend(strength[peptide], squares, strength)
    tamed = _tamed(squares, expected[peptide])
    counts, sums = (np.bincount(peptide, own, len(strength)) for own in (freedom, freedom * tamed))
    return (sums + _PRIOR_SAMPLES * expected) / (counts + _PRIOR_SAMPLES)


def _trend(intensity: np.ndarray, squares: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The typical variance at the `wanted` intensities."""
    if not len(squares):
        return np.full(len(wanted), _UNKNOWN_SD**2)
    n_bins = min(max(len(squares) // _RESIDUALS_PER_BIN, 1), _MOST_BINS)
    quantiles = np.quantile(intensity, np.linspace(0, 1, 2 * n_bins + 1))
    place = np.searchsorted(quantiles[2:-1:2], intensity)
    typical = group_medians(place, squares, n_bins) * MAD_TO_SD**2
    for _ in range(_STEPS):  # robust fits leave many residuals near 0, which mislead a median
        typical = _means(place, _tamed(squares, np.maximum(typical, _LEAST_SD**2)[place]), np.ones(len(place)), n_bins)
    is_known = ~np.isnan(typical)
    return np.maximum(np.interp(wanted, quantiles[1::2][is_known], typical[is_known]), _LEAST_SD**2)


def _means(group: np.ndarray, values: np.ndarray, weight: np.ndarray, n_groups: int) -> np.ndarray:
    return np.bincount(group, weight * values, n_groups) / _positive(np.bincount(group, weight, n_groups))


def _positive(values: np.ndarray) -> np.ndarray:
    return np.where(values > 0, values, np.nan)
