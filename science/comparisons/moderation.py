"""Moderated t-tests and F-tests, as limma's `eBayes` makes them.

Source: Smyth, Stat. Appl. Genet. Mol. Biol. 2004. The trend is that of Law et al., Genome Biol. 2014, taken along the
evidence for a row as in DEqMS (Zhu et al., Mol. Cell. Proteomics 2020).

1. Fit a prior variance s0^2, with d0 degrees of freedom, to the rows' variances s^2, which have d each. With enough
   rows, s0^2 is a smooth curve over their evidence. The closer they lie to it, the larger is d0.
2. Draw each variance towards its prior: moderated variance = (d * s^2 + d0 * s0^2) / (d + d0).
3. t = difference / its standard error by that variance, with d + d0 degrees of freedom.
4. F = (the sum of squares that the groups explain / its degrees of freedom) / moderated variance.
5. The q-values are Benjamini and Hochberg's.
"""

from dataclasses import dataclass

import numpy as np
from scipy import interpolate, optimize, special, stats

from ionrepo.science.arrays.means import count_known, positive_or_nan
from ionrepo.science.comparisons.linear_models import GROUP_A, GROUP_B, Design, Fits, fit_models

_CONFIDENCE_LEVEL = 0.95
_MIN_SAMPLES_PER_SIDE = 2
_FEWEST_FOR_TREND = 50  # rows
_TREND_KNOTS = 4
_VARIANCE_FLOOR = 1e-5  # times the median variance, so that a variance of 0 has a logarithm
_NEGLIGIBLE_EXCESS = 1e-8
_HALF_PRIOR_DF_RANGE = (1e-8, 1e9)  # in which d0 / 2 is sought


@dataclass(frozen=True)
class Estimates:
    """Differences with their uncertainty, with an entry per row. What was not tested has only its difference."""

    difference: np.ndarray
    standard_error: np.ndarray
    df: np.ndarray  # degrees of freedom

    @property
    def half_width(self) -> np.ndarray:
        """Half of each difference's 95% confidence interval."""
        return self.standard_error * special.stdtrit(self.df, (1 + _CONFIDENCE_LEVEL) / 2)

    @property
    def p_value(self) -> np.ndarray:
        """The two-sided p-value of each difference."""
        return 2 * special.stdtr(self.df, -np.abs(self.difference) / self.standard_error)

    def take(self, rows: np.ndarray) -> "Estimates":
        """Return the estimates of these rows, and NaN for the row -1."""
        return Estimates(*(np.append(values, np.nan)[rows] for values in vars(self).values()))

    def less(self, other: "Estimates") -> "Estimates":
        """Return these differences less independent others, with Satterthwaite's degrees of freedom."""
        variance = self.standard_error**2 + other.standard_error**2
        return Estimates(
            difference=self.difference - other.difference,
            standard_error=np.sqrt(variance),
            df=variance**2 / (self.standard_error**4 / self.df + other.standard_error**4 / other.df),
        )


@dataclass(frozen=True)
class Tests:
    """What `moderated_tests` finds, with an entry per row."""

    fits: Fits
    estimates: Estimates
    prior_variance: np.ndarray  # NaN where the row has no replicates
    prior_df: float  # infinite if the variances differ from their prior only by chance
    f_p_value: np.ndarray | None  # that all groups are equal; None if there are only two

    @property
    def has_trend(self) -> bool:
        """Whether the prior variance follows the evidence."""
        return self.prior_df > 0 and len(np.unique(self.prior_variance[~np.isnan(self.prior_variance)])) > 1


def moderated_tests(logs: np.ndarray, design: Design, evidence: np.ndarray) -> Tests:
    """Test each row of a matrix of logarithms. `evidence` has a number per row, with which its variance may vary.

    A row's difference is tested if two samples of A and two of B have it. Where a side has only one, that one will do.
    """
    fits = fit_models(logs, design)
    is_tested = (fits.df > 0) & ~np.isnan(fits.difference)
    for side in (design.group == GROUP_A, design.group == GROUP_B):
        is_tested &= count_known(logs[:, side], axis=1) >= min(side.sum(), _MIN_SAMPLES_PER_SIDE)
    has_further_groups = bool((design.group > GROUP_B).any())
    is_moderated = fits.df > 0 if has_further_groups else is_tested

    own_variance = fits.sum_of_squares / positive_or_nan(fits.df)
    prior_variance = np.full(len(logs), np.nan)
    prior_variance[is_moderated], prior_df = _prior(
        own_variance[is_moderated], fits.df[is_moderated], evidence[is_moderated]
    )
    variance = moderated_variances(own_variance, fits.df, prior_variance, prior_df)
    df = np.where(is_moderated, np.minimum(fits.df + prior_df, fits.df[is_moderated].sum()), np.nan)
    standard_error = np.where(is_tested, np.sqrt(variance * fits.unscaled_variance), np.nan)

    f_p_value = None
    if has_further_groups:
        unchanged = fit_models(logs, design, with_groups=False)
        explained_df = positive_or_nan(unchanged.df - fits.df)
        explained = np.maximum(unchanged.sum_of_squares - fits.sum_of_squares, 0)
        f_p_value = special.fdtrc(explained_df, df, explained / explained_df / variance)
    estimates = Estimates(difference=fits.difference, standard_error=standard_error, df=df)
    return Tests(fits=fits, estimates=estimates, prior_variance=prior_variance, prior_df=prior_df, f_p_value=f_p_value)


def moderated_variances(
    variance: np.ndarray, df: np.ndarray, prior_variance: np.ndarray, prior_df: float
) -> np.ndarray:
    """Return the variances drawn towards their priors (step 2)."""
    if prior_df in (0, np.inf):
        return prior_variance
    return (df * variance + prior_df * prior_variance) / (df + prior_df)


def q_values(p_value: np.ndarray) -> np.ndarray:
    """Return Benjamini and Hochberg's q-values, over the p-values that are not NaN."""
    q_value = np.full(len(p_value), np.nan)
    is_known = ~np.isnan(p_value)
    if is_known.any():
        q_value[is_known] = stats.false_discovery_control(p_value[is_known])
    return q_value


def _prior(variance: np.ndarray, df: np.ndarray, evidence: np.ndarray) -> tuple[np.ndarray, float]:
    """Return each row's prior variance and the degrees of freedom, from the moments of the variances' logarithms.

    With e = ln(s^2) - digamma(d / 2) + ln(d / 2) for each row:

        trigamma(d0 / 2) = the variance of e about its trend - mean(trigamma(d / 2))
        ln(s0^2) = the trend of e + digamma(d0 / 2) - ln(d0 / 2)
    """
    if not len(variance):
        return variance, 0
    floored = np.maximum(variance, _VARIANCE_FLOOR * (np.median(variance) or 1))
    if len(variance) < 2:
        return floored, 0
    log_variance = np.log(floored) - special.digamma(df / 2) + np.log(df / 2)
    basis = _trend_basis(evidence)
    coefficients, _, n_terms, _ = np.linalg.lstsq(basis, log_variance)
    trend = basis @ coefficients
    excess = ((log_variance - trend) ** 2).sum() / (len(variance) - n_terms) - special.polygamma(1, df / 2).mean()
    if excess < _NEGLIGIBLE_EXCESS:
        return np.exp(trend) if n_terms > 1 else np.full(len(variance), floored.mean()), np.inf
    half_prior_df = optimize.brentq(lambda half_df: special.polygamma(1, half_df) - excess, *_HALF_PRIOR_DF_RANGE)
    return np.exp(trend + special.digamma(half_prior_df) - np.log(half_prior_df)), 2 * half_prior_df


def _trend_basis(evidence: np.ndarray) -> np.ndarray:
    """Return rows x terms: natural cubic splines with knots at the evidence's quantiles, or else only a constant."""
    knots = np.unique(np.quantile(evidence, np.linspace(0, 1, _TREND_KNOTS)).round(9))
    if len(evidence) < _FEWEST_FOR_TREND or len(knots) < 2:
        return np.ones((len(evidence), 1))
    return interpolate.CubicSpline(knots, np.eye(len(knots)), bc_type="natural")(evidence)
