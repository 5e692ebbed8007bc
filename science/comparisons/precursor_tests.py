"""Two tests that look at a protein's single precursors. Both methods are ionrepo's own.

**Detection** needs no intensities, so it can test a protein that one side lacks.

1. Count in each sample how many x of the protein's m precursors were seen.
2. Take asin(sqrt((x + 3/8) / (m + 3/4))), whose variance is about 1 / (4m + 2) (Anscombe, Biometrika 1948).
3. Fit the linear model. The difference must stand out both from the samples' scatter and from that variance, so the
   p-value is the greater of the two.

**Discordance** marks a protein whose precursors disagree about the change.

1. Subtract the protein's level from each of its precursors, and test what is left as any amount is tested.
2. A precursor deviates if that is at least twofold, with q <= 0.05.
3. A protein is discordant if at least a quarter of its tested precursors deviate.
"""

import numpy as np
from scipy import special

from ionrepo.science.arrays.means import known_means, positive_or_nan
from ionrepo.science.comparisons.linear_models import Design, fit_models
from ionrepo.science.comparisons.moderation import moderated_tests, q_values

_LEAST_LOG2_DEVIATION = 1
_DEVIATION_Q = 0.05
_DISCORDANT_SHARE = 0.25


def detection_p_values(n_seen: np.ndarray, n_precursors: np.ndarray, design: Design) -> np.ndarray:
    """Return the p-value that A and B detect a protein equally well; NaN without replicates or precursors.

    `n_seen` is proteins x samples, and counts those of each protein's `n_precursors` that the sample has.
    """
    angles = np.arcsin(np.sqrt((n_seen + 3 / 8) / (n_precursors[:, None] + 3 / 4)))
    fits = fit_models(angles, design)
    scaled_difference = np.abs(fits.difference) / np.sqrt(fits.unscaled_variance)
    by_counting = 2 * special.ndtr(-scaled_difference * np.sqrt(4 * n_precursors + 2))
    df = positive_or_nan(fits.df)
    scatter = np.maximum(np.sqrt(fits.sum_of_squares / df), np.finfo(float).eps)
    by_scatter = 2 * special.stdtr(df, -scaled_difference / scatter)
    return np.where(n_precursors > 0, np.maximum(by_counting, by_scatter), np.nan)


def are_discordant(
    precursor_logs: np.ndarray, protein_logs: np.ndarray, protein: np.ndarray, design: Design
) -> np.ndarray:
    """Return whether each protein is discordant. The columns are samples, and `protein` is each precursor's."""
    n_proteins = len(protein_logs)
    has_others = np.bincount(protein, minlength=n_proteins)[protein] > 1
    precursor_logs, protein = precursor_logs[has_others], protein[has_others]
    deviations = precursor_logs - protein_logs[protein]
    estimates = moderated_tests(deviations, design, evidence=known_means(precursor_logs, axis=1)).estimates
    q_value = q_values(estimates.p_value)
    deviates = (q_value <= _DEVIATION_Q) & (np.abs(estimates.difference) >= _LEAST_LOG2_DEVIATION)
    n_deviating = np.bincount(protein, deviates, n_proteins)
    n_tested = np.bincount(protein, ~np.isnan(q_value), n_proteins)
    return (n_deviating > 0) & (n_deviating >= _DISCORDANT_SHARE * n_tested)
