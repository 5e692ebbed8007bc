"""Profile amounts: a protein's level in a sample, from all its peptides and their usual responses.

The method is ionrepo's own. It rests on the finding that a peptide's share of its protein is conserved (Thalassinos et
al., J. Am. Soc. Mass Spectrom. 2012). So, in natural logarithms,

    intensity = the protein's level in the sample + the peptide's response + error

1. A median polish of several samples gives first responses, and weighted means refine them.
2. The errors are taken to follow Student's t with 3 degrees of freedom, so a measurement has the weight
   4 / (3 * variance + residual^2). Each peptide's variance is moderated towards that of equally intense peptides.
3. The responses are put on Hi3's scale: the three strongest, among peptides seen in half of the samples, average 1.
4. A level is the mean of intensity minus response, with those weights times the fourth root of the response.

A *cell* is one protein in one sample. A *peptide* belongs to one protein: a shared one has a number in each.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ionrepo.science.amounts.hi3 import mean_of_top
from ionrepo.science.arrays.codes import group_maxima, n_codes
from ionrepo.science.arrays.means import positive_or_nan, weighted_group_means
from ionrepo.science.arrays.robust import MAD_TO_SD, group_medians, weighted_group_medians

_POLISH_ROUNDS = 2
_RESPONSE_ROUNDS = 6  # of weighted means; the variances are estimated halfway
_REWEIGHTING_ROUNDS = 4  # for a level, and for the variance at an intensity

_T_DF = 3  # degrees of freedom of the errors' t distribution
_BOUNDED_SHARE = 0.75  # of a normal error's variance, which is left when squares are weighted for such tails
_PRIOR_SAMPLES = 4  # what the variance of equally intense peptides counts for
_PRIOR_PEPTIDES = 3  # what the expected scatter counts for, beside that which a sample shows
_RESPONSE_POWER = 0.25  # weak peptides meet the background first, which their scatter among replicates does not show

_AGREEING_FOLD = 1.5
_MIN_SD = 0.01
_DEFAULT_SD = 0.2  # where no residual tells
_MIN_RESIDUAL_DF = 0.1  # a residual with less freedom says nothing about the variance
_RESIDUALS_PER_BIN = 200  # in the trend of variance over intensity
_MAX_BINS = 10


@dataclass(frozen=True)
class Responses:
    """An entry per peptide. Both are NaN for a peptide that was seen in fewer than two samples."""

    log_response: np.ndarray
    variance: np.ndarray  # of its log intensity


class Levels(NamedTuple):
    """An entry per cell, in natural logarithms. Both are NaN for a cell without measurements."""

    level: np.ndarray
    standard_error: np.ndarray


class _Measurements(NamedTuple):
    """An entry per peptide and cell."""

    cell: np.ndarray
    peptide: np.ndarray
    log_intensity: np.ndarray


def learn_responses(
    protein: np.ndarray, cell: np.ndarray, peptide: np.ndarray, log_intensity: np.ndarray, is_second_pass: np.ndarray
) -> Responses:
    """Return each peptide's response and variance (steps 1 to 3). The arrays have an entry per measurement."""
    n_peptides = n_codes(peptide)
    n_samples_seen = np.bincount(peptide, minlength=n_peptides)
    # The fit starts from Hi3, so samples that no peptide links stay as far apart as their Hi3.
    log_hi3 = np.log(mean_of_top(cell, np.exp(log_intensity), n_codes(cell), is_second_pass))
    is_repeated = n_samples_seen[peptide] > 1
    repeated = _Measurements(
        cell=cell[is_repeated], peptide=peptide[is_repeated], log_intensity=log_intensity[is_repeated]
    )
    fit = _fit_responses(repeated, log_hi3, n_peptides)

    # Step 3. Where no peptide is in half of a protein's samples, those that are seen most often serve.
    n_proteins = n_codes(protein)
    protein_of_peptide = _protein_of(peptide, protein)
    half_of_samples = np.bincount(_protein_of(cell, protein), minlength=n_proteins) / 2
    most_samples_seen = group_maxima(protein_of_peptide, n_samples_seen.astype(float), n_proteins)
    is_usual = n_samples_seen >= np.minimum(half_of_samples, most_samples_seen)[protein_of_peptide]
    usual_response = np.where(is_usual, np.exp(fit.log_response), np.nan)
    is_mostly_second_pass = 2 * np.bincount(peptide, is_second_pass, n_peptides) > n_samples_seen
    top_response = mean_of_top(protein_of_peptide, usual_response, n_proteins, is_mostly_second_pass)
    return Responses(log_response=fit.log_response - np.log(top_response)[protein_of_peptide], variance=fit.variance)


def fit_levels(
    cell: np.ndarray, log_intensity: np.ndarray, log_response: np.ndarray, variance: np.ndarray, n_cells: int
) -> Levels:
    """Return each cell's level and its standard error (step 4). The arrays have an entry per measurement."""
    estimate = log_intensity - log_response  # of the level, by one peptide
    preference = np.exp(_RESPONSE_POWER * log_response)
    level = weighted_group_medians(cell, estimate, preference / variance, n_cells)
    for _ in range(_REWEIGHTING_ROUNDS):
        weight = _t_weights(estimate - level[cell], variance)
        level = weighted_group_means(cell, estimate, weight * preference, n_cells)

    # The error of a weighted mean, widened or narrowed by how well this cell's peptides agree.
    chi_squared = np.bincount(cell, _bounded_squares((estimate - level[cell]) ** 2, variance) / variance, n_cells)
    df = np.bincount(cell, minlength=n_cells) - 1
    dispersion = (chi_squared + _PRIOR_PEPTIDES) / (df + _PRIOR_PEPTIDES)
    weight = np.minimum(weight, 1 / variance)  # a peptide that happens to fit tells no more than it usually does
    total_weight = positive_or_nan(np.bincount(cell, weight * preference, n_cells))
    standard_error = np.sqrt(dispersion * np.bincount(cell, weight * preference**2, n_cells)) / total_weight
    return Levels(level=level, standard_error=standard_error)


def fit_their_responses(
    cell: np.ndarray, log_intensity: np.ndarray, log_response: np.ndarray, level: np.ndarray
) -> np.ndarray:
    """Return for each cell whether its peptides bear out responses that were learned elsewhere.

    At least two must lie within 1.5 times of the level, and they must be half of the cell's peptides. The arrays
    have an entry per measurement, with NaN for an unknown response, but for `level`, which has one per cell.
    """
    agrees = np.abs(log_intensity - log_response - level[cell]) <= np.log(_AGREEING_FOLD)
    return np.bincount(cell, agrees, len(level)) >= np.maximum(np.bincount(cell, minlength=len(level)) / 2, 2)


def _protein_of(item: np.ndarray, protein: np.ndarray) -> np.ndarray:
    """Return the protein of each cell or peptide, from the measurements' numbers for both."""
    protein_of_item = np.zeros(n_codes(item), int)
    protein_of_item[item] = protein
    return protein_of_item


def _fit_responses(measurements: _Measurements, level: np.ndarray, n_peptides: int) -> Responses:
    """Fit responses and levels in turn, starting from these levels (steps 1, 2). The responses have no scale yet."""
    cell, peptide, log_intensity = measurements
    n_cells = len(level)
    for _ in range(_POLISH_ROUNDS):
        response = group_medians(peptide, log_intensity - level[cell], n_peptides)
        level = group_medians(cell, log_intensity - response[peptide], n_cells)

    variance = np.full(n_peptides, _DEFAULT_SD**2)
    for round_number in range(_RESPONSE_ROUNDS):
        residual = log_intensity - response[peptide] - level[cell]
        weight = _t_weights(residual, variance[peptide])
        if round_number == _RESPONSE_ROUNDS // 2:
            variance = _peptide_variances(measurements, residual, weight, n_peptides)
            weight = _t_weights(residual, variance[peptide])
        response = weighted_group_means(peptide, log_intensity - level[cell], weight, n_peptides)
        level = weighted_group_means(cell, log_intensity - response[peptide], weight, n_cells)
    return Responses(log_response=response, variance=np.where(np.isnan(response), np.nan, variance))


def _t_weights(residual: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Return the weights under Student's t: about 1 / variance, and less for a value far from the others."""
    return (_T_DF + 1) / (_T_DF * variance + residual**2)


def _bounded_squares(squares: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Return squared residuals weighted as under Student's t, so that none counts for much more than the variance."""
    return squares * variance * (_T_DF + 1) / (_T_DF * variance + squares) / _BOUNDED_SHARE


def _peptide_variances(
    measurements: _Measurements, residual: np.ndarray, weight: np.ndarray, n_peptides: int
) -> np.ndarray:
    """Return each peptide's variance, moderated towards that of equally intense peptides."""
    cell, peptide, log_intensity = measurements
    mean_log_intensity = weighted_group_means(peptide, log_intensity, np.ones(len(peptide)), n_peptides)
    # A measurement pulls the fit towards itself, and its residual is that much too small.
    df = (1 - weight / np.bincount(cell, weight)[cell]) * (1 - weight / np.bincount(peptide, weight)[peptide])
    is_informative = df > _MIN_RESIDUAL_DF
    peptide = peptide[is_informative]
    df = df[is_informative]
    squares = residual[is_informative] ** 2 / df

    prior_variance = _variance_trend(mean_log_intensity[peptide], squares, at=mean_log_intensity)
    sum_of_squares = np.bincount(peptide, df * _bounded_squares(squares, prior_variance[peptide]), n_peptides)
    total_df = np.bincount(peptide, df, n_peptides)
    return (sum_of_squares + _PRIOR_SAMPLES * prior_variance) / (total_df + _PRIOR_SAMPLES)


def _variance_trend(log_intensity: np.ndarray, squares: np.ndarray, at: np.ndarray) -> np.ndarray:
    """Return the typical variance `at` some log intensities, from squared residuals and their own log intensities.

    The residuals go into equally full bins of intensity, and the bins' variances are interpolated.
    """
    if not len(squares):
        return np.full(len(at), _DEFAULT_SD**2)
    n_bins = min(max(len(squares) // _RESIDUALS_PER_BIN, 1), _MAX_BINS)
    quantiles = np.quantile(log_intensity, np.linspace(0, 1, 2 * n_bins + 1))
    bin_centres = quantiles[1::2]
    inner_edges = quantiles[2:-1:2]
    bin_number = np.searchsorted(inner_edges, log_intensity)

    bin_variance = group_medians(bin_number, squares, n_bins) * MAD_TO_SD**2
    for _ in range(_REWEIGHTING_ROUNDS):  # robust fits leave many residuals near 0, which mislead a median
        bounded = _bounded_squares(squares, np.maximum(bin_variance, _MIN_SD**2)[bin_number])
        bin_variance = weighted_group_means(bin_number, bounded, np.ones(len(squares)), n_bins)
    is_filled = ~np.isnan(bin_variance)
    return np.maximum(np.interp(at, bin_centres[is_filled], bin_variance[is_filled]), _MIN_SD**2)
