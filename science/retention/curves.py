"""A rising, outlier-resistant curve through points: a penalized spline of degree 1 (P-spline).

The method is ionrepo's own. A curve is its values at `N_KNOTS` evenly spaced knots, with straight lines between them. A
point's *position* is its x on the knots' axis, from 0 to `N_KNOTS` - 1.

1. Give the points first weights by their distance from a running median.
2. Minimize sum(weight * residual^2) + penalty * sum(second differences of the knots^2). Five-fold cross-validation
   chooses the penalty, which is the curve's stiffness.
3. Weigh the points again by their residuals, and fit again. Steps 2 and 3 are done twice.
4. Between the outermost points that lie near the curve, make it rise by isotonic regression. Continue it beyond them
   by straight lines.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

N_KNOTS = 400

# These two are in median absolute residuals.
_HALF_WEIGHT_RESIDUAL = 1.5  # tight, as real residuals have heavy tails
_OUTLIER_RESIDUAL = 6.0
_MIN_NOISE = 1e-6  # of the values' span; it keeps an exact fit from rejecting its rounding errors
_MIN_WEIGHT = 1e-6  # keeps the system solvable when a fold holds nearly all points

_MEDIAN_REACH_DIVISOR = 8  # the running median reaches over an eighth of the points to either side,
_MAX_MEDIAN_REACH = 25  # but over no more than these
_BANDWIDTHS = np.geomspace(1.0, 0.002, 14)  # the stiffnesses that are tried, as shares of the points' span
_FOLDS = 5
_STIFFNESS_ROUNDS = 2
_REWEIGHTING_ROUNDS = 4  # for each stiffness that was chosen
_END_SHARE = 0.25  # of the points' span, whose slope continues beyond them
_MIN_SLOPE = 0.02  # of the mean slope; a flat stretch would merge distinct times

# D'D for the second differences D, as knots x 3: its diagonal, and the two bands below that.
_ROUGHNESS = np.column_stack([np.convolve(np.ones(N_KNOTS - 2), band) for band in ([1, 4, 1], [-2, -2, 0], [1, 0, 0])])
_ROUGHNESS[:, 0] += 1e-13  # stays solvable when a stray time squeezes all points between two knots


def fit_rising_curve(position: np.ndarray, y: np.ndarray) -> np.ndarray | None:
    """Return the knots of a rising curve through points that are sorted by position; None if they do not rise."""
    knots, is_inlier = _robust_curve(position, y)
    return _made_rising(knots, position[is_inlier])


def interpolate(knots: np.ndarray, position: np.ndarray) -> np.ndarray:
    """Return a curve's values at these positions; its end segments continue. Each row of `knots` may be a curve."""
    left = np.clip(np.nan_to_num(position), 0, knots.shape[-1] - 2).astype(np.intp)
    return knots.take(left, -1) + (position - left) * np.diff(knots).take(left, -1)


def central_span(values: np.ndarray) -> float:
    """Return the span of the central 90% of the values, or of all values where those are tied."""
    return float(np.ptp(np.percentile(values, [5, 95])) or np.ptp(values))


def noise_level(residuals: np.ndarray, span: float) -> float:
    """Return the median absolute residual of a fit to values of this span, but never quite 0."""
    return max(float(np.median(np.abs(residuals))), _MIN_NOISE * span)


def cauchy_weights(residuals: np.ndarray, noise: float) -> np.ndarray:
    """Return 1 / (1 + (residual / (1.5 * noise))^2).

    These weights never reach 0, so a curve can still find a bend that its first guess missed.
    """
    return 1 / (1 + (residuals / (_HALF_WEIGHT_RESIDUAL * noise)) ** 2)


def _robust_curve(position: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the knots of a curve that need not rise yet, and whether each point lies near it (steps 1 to 3)."""
    span = central_span(y)
    weights = _first_weights(position, y, span)
    # Equal times share a fold: they share their scan's error, which would reward a curve for chasing it.
    fold_of_point = np.unique(position, return_inverse=True)[1] % _FOLDS
    for _ in range(_STIFFNESS_ROUNDS):
        # With this penalty, a spline smooths over about that share of the span, however many points there are.
        penalties = weights.sum() * max(np.ptp(position), 1) ** 3 * _BANDWIDTHS**4
        errors = _held_out_errors(position, y, weights, penalties, fold_of_point)
        noise = max(float(np.median(errors, axis=1).min()), _MIN_NOISE * span)
        best = np.argmin(np.minimum(errors, _OUTLIER_RESIDUAL * noise).sum(axis=1))  # of equals, the stiffest
        for _ in range(_REWEIGHTING_ROUNDS):
            (knots,) = _splines(position, y, weights, penalties[[best]])
            residuals = y - interpolate(knots, position)
            weights = cauchy_weights(residuals, noise)
    return knots, np.abs(residuals) <= _OUTLIER_RESIDUAL * max(noise, noise_level(residuals, span))


def _first_weights(position: np.ndarray, y: np.ndarray, span: float) -> np.ndarray:
    """Return weights by each point's distance from a running median, which outliers cannot sway (step 1)."""
    detrended = y - span / central_span(position) * position
    reach = min(len(y) // _MEDIAN_REACH_DIVISOR, _MAX_MEDIAN_REACH)
    windows = sliding_window_view(np.pad(detrended, reach, "reflect"), 2 * reach + 1)
    residuals = detrended - np.sort(windows, axis=1)[:, reach]
    # A point that is its window's median says nothing about the noise.
    informative = residuals[residuals != 0] if residuals.any() else residuals
    return cauchy_weights(residuals, noise_level(informative, span))


def _held_out_errors(
    position: np.ndarray, y: np.ndarray, weights: np.ndarray, penalties: np.ndarray, fold_of_point: np.ndarray
) -> np.ndarray:
    """Return penalties x points: each point's distance from the spline that was fitted without its fold."""
    errors = np.empty((len(penalties), len(y)))
    for fold in range(_FOLDS):
        held_out = np.flatnonzero(fold_of_point == fold)
        curves = _splines(position, y, np.where(fold_of_point == fold, 0, weights), penalties)
        errors[:, held_out] = np.abs(y[held_out] - interpolate(curves, position[held_out]))
    return errors


def _splines(position: np.ndarray, y: np.ndarray, weights: np.ndarray, penalties: np.ndarray) -> np.ndarray:
    """Return penalties x knots: the solutions of (B'WB + penalty * D'D) knots = B'Wy.

    B interpolates the knots at the positions, W holds the weights, and D takes second differences.
    """
    from scipy.linalg.lapack import dpbsv  # solves a banded, positive definite system

    weights = weights + _MIN_WEIGHT
    # Lines are not penalized, so taking one out changes nothing but the rounding error of stiff fits.
    slope, intercept = _weighted_line(position, y, weights)
    detrended = y - (slope * position + intercept)

    # Each point is shared between the knot to its left and the next one.
    left_knot = np.minimum(position.astype(np.intp), N_KNOTS - 2)
    right_share = position - left_knot
    left_share = 1 - right_share
    left_weight = weights * left_share
    right_weight = weights * right_share

    def sum_at_knots(to_left: np.ndarray, to_right: np.ndarray) -> np.ndarray:
        return np.bincount(left_knot, to_left, N_KNOTS) + np.bincount(left_knot + 1, to_right, N_KNOTS)

    bands = np.zeros((N_KNOTS, 3))  # of B'WB, laid out like _ROUGHNESS
    bands[:, 0] = sum_at_knots(left_weight * left_share, right_weight * right_share)
    bands[:, 1] = np.bincount(left_knot, left_weight * right_share, N_KNOTS)
    right_side = sum_at_knots(left_weight * detrended, right_weight * detrended)

    # The systems of all penalties lie along one diagonal, and are solved as one.
    systems = (bands + penalties[:, None, None] * _ROUGHNESS).reshape(-1, 3)
    solutions = dpbsv(systems.T, np.tile(right_side, len(penalties)), lower=1, overwrite_ab=1, overwrite_b=1)[1]
    return slope * np.arange(N_KNOTS) + intercept + solutions.reshape(-1, N_KNOTS)


def _weighted_line(x: np.ndarray, y: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
    """Return the slope and the intercept of the weighted least-squares line."""
    mean_x = weights @ x / weights.sum()
    mean_y = weights @ y / weights.sum()
    slope = weights @ ((x - mean_x) * (y - mean_y)) / (weights @ (x - mean_x) ** 2)
    return slope, mean_y - slope * mean_x


def _made_rising(knots: np.ndarray, inlier_position: np.ndarray) -> np.ndarray | None:
    """Return the nearest rising curve between the outermost inliers, continued by straight lines (step 4).

    Return None if the curve does not end higher than it starts.
    """
    first = min(int(inlier_position[0]), N_KNOTS - 2)
    last = max(int(np.ceil(inlier_position[-1])), first + 1)
    inner = knots[first : last + 1]
    if inner[-1] <= inner[0]:
        return None
    # What never falls with this ramp taken out rises by at least the ramp.
    ramp = _MIN_SLOPE * np.linspace(0, inner[-1] - inner[0], len(inner))
    above_ramp = inner - ramp
    if (np.diff(above_ramp) <= 0).any():
        from scipy.optimize import isotonic_regression  # slow to import, and seldom needed

        above_ramp = isotonic_regression(above_ramp).x
    inner = above_ramp + ramp

    reach = max(1, int(_END_SHARE * len(inner)))
    start_slope = (inner[reach] - inner[0]) / reach
    end_slope = (inner[-1] - inner[-1 - reach]) / reach
    before = inner[0] - start_slope * np.arange(first, 0, -1)
    after = inner[-1] + end_slope * np.arange(1, N_KNOTS - last)
    return np.concatenate([before, inner, after])
