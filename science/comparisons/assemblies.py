"""Testing complexes and pathways, whose members rise and fall together even where nothing has changed.

**Does it move as a whole?** This is CAMERA (Wu and Smyth, Nucleic Acids Res. 2012).

1. Turn each protein's moderated t into a normal score z.
2. Estimate the mean correlation r of the m members from their residuals. It inflates the variance of their mean z by
   the factor 1 + (m - 1) r, which is taken to be at least 1.
3. Compare the members' mean z with that of all other proteins, by a t-test with this factor.

**Do its members' ratios change?** This method is ionrepo's own.

1. Subtract the members' mean from each member's difference, and from its residual in each sample. What the members
   have in common is then gone.
2. Give each member a moderated t-test of what is left, and combine them by Simes's rule (Biometrika 1986).
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from ionrepo.science.comparisons.moderation import Tests, moderated_variances

_LEAST_P = 1e-300  # 0 has no normal score


class AssemblyTest(NamedTuple):
    """What is found for one complex or pathway."""

    difference: float  # the mean of its members'
    correlation: float
    p_value: float  # that it moves no more than the other proteins; NaN if those are too few
    ratios_p_value: float  # that all its members change alike
    farthest: int  # the row of the member that deviates most surely from the others
    deviation: float  # that member's difference less the mean of the others'


class AssemblyTester:
    """Tests sets of the rows that have been tested one by one."""

    def __init__(self, tests: Tests) -> None:
        self._tests = tests
        p_value = tests.estimates.p_value
        self.is_tested = ~np.isnan(p_value)
        self._scores = -np.sign(tests.estimates.difference) * special.ndtri(np.maximum(p_value, _LEAST_P) / 2)
        self._all_scores = self._scores[self.is_tested]

    def test(self, members: np.ndarray, is_seen: np.ndarray) -> AssemblyTest:
        """Test at least two tested rows. `is_seen` is members x samples."""
        differences = self._tests.fits.difference[members]
        deviations = differences - differences.mean()
        member_p_values = self._deviation_p_values(members, deviations, is_seen)
        farthest = np.argmin(member_p_values)
        n_members = len(members)
        inflation = self._inflation(members)
        return AssemblyTest(
            difference=differences.mean(),
            correlation=(inflation - 1) / (n_members - 1),
            p_value=self._whole_p_value(members, max(inflation, 1)),
            ratios_p_value=np.min(np.sort(member_p_values) * n_members / np.arange(1, n_members + 1)),
            farthest=members[farthest],
            deviation=deviations[farthest] * n_members / (n_members - 1),
        )

    def _inflation(self, members: np.ndarray) -> float:
        residuals = self._tests.fits.residuals[members]
        lengths = np.maximum(np.linalg.norm(residuals, axis=1, keepdims=True), 1e-8)
        return len(members) * ((residuals / lengths).mean(axis=0) ** 2).sum()

    def _whole_p_value(self, members: np.ndarray, inflation: float) -> float:
        n_all = len(self._all_scores)
        n_members = len(members)
        n_others = n_all - n_members
        if n_others < 2:
            return np.nan
        excess = (self._scores[members].mean() - self._all_scores.mean()) * n_all / n_others
        between = excess**2 * n_members * n_others / n_all
        pooled_variance = ((n_all - 1) * self._all_scores.var(ddof=1) - between) / (n_all - 2)
        variance = max(pooled_variance, np.finfo(float).eps) * (inflation / n_members + 1 / n_others)
        df = min(np.median(self._tests.fits.df[members]), n_all - 2)
        return 2 * special.stdtr(df, -abs(excess) / np.sqrt(variance))

    def _deviation_p_values(self, members: np.ndarray, deviations: np.ndarray, is_seen: np.ndarray) -> np.ndarray:
        tests = self._tests
        residuals = tests.fits.residuals[members]
        in_common = residuals.sum(axis=0) / np.maximum(is_seen.sum(axis=0), 1)
        df = tests.fits.df[members]
        own_variance = ((residuals - in_common) ** 2 * is_seen).sum(axis=1) / df
        # The prior of a member less the mean is that of independent members. Correlated ones vary less.
        priors = tests.prior_variance[members]
        prior_variance = priors * (1 - 2 / len(members)) + priors.mean() / len(members)
        variance = moderated_variances(own_variance, df, prior_variance, tests.prior_df)
        unscaled_variance = tests.fits.unscaled_variance[members]
        standard_error = np.sqrt(variance * np.maximum(unscaled_variance, unscaled_variance.mean()))
        return 2 * special.stdtr(tests.estimates.df[members], -np.abs(deviations) / standard_error)
