"""Standardized retention time (Thalassinos et al., J. Am. Soc. Mass Spectrom. 2012).

1. Give each peptide an additive hydrophobicity index (`hydrophobicity`).
2. While the repository shares too few peptides with a run, fit a robust line between the run's times and
   that index, and express the times on the index's scale (`align_to_hydrophobicity`).
3. Otherwise fit a monotone, outlier-resistant curve from the run's times to the repository's consensus
   (`align_to_consensus`): a penalized spline, its stiffness chosen by cross-validation.
4. Record the method, the number of anchors and the residual (`Alignment`).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

MIN_HYDROPHOBICITY_ANCHORS = 10
MIN_CONSENSUS_ANCHORS = 20
MIN_CORRELATION = 0.5  # of ranks
MIN_COVERAGE = 0.5  # the anchors' share of the run's time span
MAX_KNOTS = 400

# Gilar et al.'s reversed-phase coefficients. pyteomics has them too, but takes a second to import them.
_COEFFICIENTS = {
    **{"A": 2.322, "C": 1.832, "D": 1.326, "E": 1.475, "F": 10.877, "G": 1.172, "H": -1.937, "I": 8.343, "K": -1.015},
    **{"L": 9.069, "M": 5.128, "N": 0.299, "P": 3.496, "Q": 1.228, "R": -0.681, "S": 1.165, "T": 1.894, "V": 5.695},
    **{"W": 12.183, "Y": 5.603},
}
_LENGTH_CORRECTION = -0.21  # times ln(length): a residue adds less to a long peptide
_HALF_WEIGHT = 1.5  # in median absolute residuals; tight, as real residuals have heavy tails
_OUTLIER = 6.0  # in median absolute residuals
_BANDWIDTHS = np.geomspace(1.0, 0.002, 14)  # shares of the anchors' span, stiffest first
_FOLDS = 5
_END_SHARE = 0.25  # of the anchors' span, whose slope continues beyond them
_MIN_SLOPE = 0.02  # share of the mean slope; a flat stretch would merge distinct times
_ROUGHNESS = np.column_stack([np.convolve(np.ones(MAX_KNOTS - 2), k) for k in ([1, 4, 1], [-2, -2, 0], [1, 0, 0])])
_ROUGHNESS[:, 0] += 1e-13  # stays solvable when a stray time squeezes all anchors between two knots


@dataclass(frozen=True)
class Alignment:
    """A run's increasing map from minutes to standardized time."""

    method: str  # "hydrophobicity" or "consensus"
    start_min: float
    step_min: float
    knots: np.ndarray  # standardized time at start_min + i * step_min; exact in float32
    n_anchors: int
    residual: float  # median absolute residual, in standardized units
    is_reliable: bool
    scale: str = ""  # the name that it shares with the runs it is linked to

    def apply(self, rt_min: np.ndarray) -> np.ndarray:
        """Standardized times: linear between knots, and along the end segments beyond them."""
        return _interpolate(self.knots, (np.asarray(rt_min, dtype=float) - self.start_min) / self.step_min)

    def minutes(self, rt_std: np.ndarray) -> np.ndarray:
        """The inverse of `apply`."""
        left = np.clip(np.searchsorted(self.knots, rt_std) - 1, 0, len(self.knots) - 2)
        position = left + (rt_std - self.knots[left]) / (self.knots[left + 1] - self.knots[left])
        return self.start_min + self.step_min * position


def hydrophobicity(sequences: Sequence[str]) -> np.ndarray:
    """The additive index of each plain, upper-case sequence. Unknown residues count 0."""
    table = np.zeros(256)
    table[list(map(ord, _COEFFICIENTS))] = list(_COEFFICIENTS.values())
    lengths = np.fromiter(map(len, sequences), dtype=np.intp, count=len(sequences))
    residues = np.frombuffer("".join(sequences).encode("ascii", "replace"), dtype=np.uint8)
    sums = np.bincount(np.repeat(np.arange(len(lengths)), lengths), table[residues], len(lengths))
    return sums * (1 + _LENGTH_CORRECTION * np.log(np.maximum(lengths, 1)))


def align_to_hydrophobicity(rt_min: np.ndarray, index: np.ndarray) -> Alignment | None:
    """A line from a run's times to the index, which is NaN for peptides that must not be anchors.

    None with too few anchors or no spread. Times that barely follow the index still get an increasing
    scale, marked unreliable, because later runs need one to align to.
    """
    times, x, y = _anchors(rt_min, index)
    if len(x) < MIN_HYDROPHOBICITY_ANCHORS or np.ptp(x) == 0 or np.ptp(y) == 0:
        return None
    slope = _width(y) / _width(x)
    line = np.array([slope, np.median(y) - slope * np.median(x)])
    is_reliable = _is_correlated(x, y)
    if is_reliable:
        # Time is regressed on the index: the reverse would shrink the scale by the index's error.
        inverse = np.array([1, -line[1]]) / slope
        for _ in range(10):
            residuals = x - np.polyval(inverse, y)
            weights = _weights(residuals, _noise(residuals, _width(x)))
            inverse = np.polyfit(y, x, 1, w=np.sqrt(weights))
        is_reliable = bool(inverse[0] > 0)
        if is_reliable:
            line = np.array([1, -inverse[1]]) / inverse[0]
    return _alignment("hydrophobicity", times, np.polyval(line, times[[0, -1]]), x, y, is_reliable)


def align_to_consensus(rt_min: np.ndarray, consensus: np.ndarray) -> Alignment | None:
    """A monotone curve from a run's times to the consensus, which is NaN where the repository has none.

    None when the anchors are too few, cover too little of the gradient, or do not follow the consensus.
    """
    times, x, y = _anchors(rt_min, consensus)
    if len(x) < MIN_CONSENSUS_ANCHORS or not _is_correlated(x, y):
        return None
    if _width(x) < MIN_COVERAGE * _width(times):
        return None
    position = (x - times[0]) / np.ptp(times) * (MAX_KNOTS - 1)
    curve, is_inlier = _robust_curve(position, y)
    knots = _monotone(curve, position[is_inlier])
    return None if knots is None else _alignment("consensus", times, knots, x, y, True)


def _anchors(rt_min: np.ndarray, target: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The run's times, and its anchors' times and targets: sorted, so that row order cannot matter."""
    rt_min, target = np.asarray(rt_min, dtype=float), np.asarray(target, dtype=float)
    if rt_min.ndim != 1 or rt_min.shape != target.shape:
        raise ValueError(f"need one target per retention time, got {target.shape} for {rt_min.shape}")
    is_anchor = np.isfinite(rt_min) & np.isfinite(target)
    x, y = rt_min[is_anchor], target[is_anchor]
    order = np.lexsort((y, x))
    return np.sort(rt_min[np.isfinite(rt_min)]), x[order], y[order]


def _width(values: np.ndarray) -> float:
    """The span of the central 90%, or of all values when those are tied."""
    return float(np.ptp(np.percentile(values, [5, 95])) or np.ptp(values))


def _is_correlated(x: np.ndarray, y: np.ndarray) -> bool:
    if np.ptp(x) == 0 or np.ptp(y) == 0:
        return False
    ranks = []
    for values in (x, y):
        _, group, counts = np.unique(values, return_inverse=True, return_counts=True)
        ranks.append((np.cumsum(counts) - counts / 2)[group])
    return bool(np.corrcoef(ranks[0], ranks[1])[0, 1] >= MIN_CORRELATION)


def _noise(residuals: np.ndarray, span: float) -> float:
    """The median absolute residual. The floor keeps an exact fit from rejecting its rounding errors."""
    return max(float(np.median(np.abs(residuals))), 1e-6 * span)


def _weights(residuals: np.ndarray, noise: float) -> np.ndarray:
    """Cauchy weights. They never reach 0, so a curve can still find a bend that its first guess missed."""
    return 1 / (1 + (residuals / (_HALF_WEIGHT * noise)) ** 2)


def _interpolate(knots: np.ndarray, position: np.ndarray) -> np.ndarray:
    left = np.clip(np.nan_to_num(position), 0, knots.shape[-1] - 2).astype(np.intp)
    return knots.take(left, -1) + (position - left) * np.diff(knots).take(left, -1)


def _robust_curve(position: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The curve at the knots, and which anchors lie close to it."""
    span = _width(y)
    # A running median gives first weights that outliers cannot sway.
    detrended = y - span / _width(position) * position
    reach = min(len(y) // 8, 25)
    windows = sliding_window_view(np.pad(detrended, reach, "reflect"), 2 * reach + 1)
    residuals = detrended - np.sort(windows, axis=1)[:, reach]
    # An anchor that is its window's median says nothing about the noise.
    weights = _weights(residuals, _noise(residuals[residuals != 0] if residuals.any() else residuals, span))
    # Equal times share a fold: they share their scan's error, which would reward a curve for chasing it.
    folds = np.unique(position, return_inverse=True)[1] % _FOLDS
    for _ in range(2):
        penalties = weights.sum() * max(np.ptp(position), 1) ** 3 * _BANDWIDTHS**4
        errors = np.empty((len(penalties), len(y)))
        for fold in range(_FOLDS):
            held = np.flatnonzero(folds == fold)
            curves = _splines(position, y, weights * (folds != fold), penalties)
            errors[:, held] = np.abs(y[held] - _interpolate(curves, position[held]))
        noise = max(float(np.median(errors, axis=1).min()), 1e-6 * span)
        best = np.argmin(np.minimum(errors, _OUTLIER * noise).sum(axis=1))
        for _ in range(4):
            (curve,) = _splines(position, y, weights, penalties[[best]])
            residuals = y - _interpolate(curve, position)
            weights = _weights(residuals, noise)
    return curve, np.abs(residuals) <= _OUTLIER * max(noise, _noise(residuals, span))


def _splines(position: np.ndarray, y: np.ndarray, weights: np.ndarray, penalties: np.ndarray) -> np.ndarray:
    """Least-squares knot values under each penalty on second differences (a P-spline of degree 1)."""
    from scipy.linalg.lapack import dpbsv

    n = MAX_KNOTS
    left = np.minimum(position.astype(np.intp), n - 2)
    share = position - left
    weights = weights + 1e-6  # keeps the system solvable when a fold holds nearly all anchors
    lower, upper = weights * (1 - share), weights * share
    bands = np.zeros((n, 3))
    bands[:, 0] = np.bincount(left, lower * (1 - share), n) + np.bincount(left + 1, upper * share, n)
    bands[:, 1] = np.bincount(left, lower * share, n)
    # Lines are not penalized, so taking one out changes nothing but the rounding error of stiff fits.
    centre, level = (weights @ values / weights.sum() for values in (position, y))
    slope = weights @ ((position - centre) * (y - level)) / (weights @ (position - centre) ** 2)
    y = y - (slope * position + (intercept := level - slope * centre))
    right = np.bincount(left, lower * y, n) + np.bincount(left + 1, upper * y, n)
    systems = (bands + penalties[:, None, None] * _ROUGHNESS).reshape(-1, 3)  # along one diagonal, and solved as one
    solved = dpbsv(systems.T, np.tile(right, len(penalties)), lower=1, overwrite_ab=1, overwrite_b=1)[1]
    return slope * np.arange(n) + intercept + solved.reshape(-1, n)


def _monotone(curve: np.ndarray, position: np.ndarray) -> np.ndarray | None:
    """The nearest rising curve between the outermost trusted anchors, continued by straight lines."""
    first = min(int(position[0]), MAX_KNOTS - 2)
    last = max(int(np.ceil(position[-1])), first + 1)
    inner = curve[first : last + 1]
    if inner[-1] <= inner[0]:
        return None
    ramp = _MIN_SLOPE * np.linspace(0, inner[-1] - inner[0], len(inner))
    if (np.diff(inner := inner - ramp) <= 0).any():
        from scipy.optimize import isotonic_regression  # slow to import, and seldom needed

        inner = isotonic_regression(inner).x
    inner = inner + ramp
    reach = max(1, int(_END_SHARE * len(inner)))
    before = inner[0] - (inner[reach] - inner[0]) / reach * np.arange(first, 0, -1)
    after = inner[-1] + (inner[-1] - inner[-1 - reach]) / reach * np.arange(1, MAX_KNOTS - last)
    return np.concatenate([before, inner, after])


def _alignment(
    method: str, times: np.ndarray, values: np.ndarray, x: np.ndarray, y: np.ndarray, is_reliable: bool
) -> Alignment:
    knots = values.astype(np.float32)
    for i in range(1, len(knots)) if (np.diff(knots) <= 0).any() else ():
        if knots[i] <= knots[i - 1]:  # rounding can tie neighbours
            knots[i] = np.nextafter(knots[i - 1], np.float32(np.inf))
    knots = knots.astype(float)
    start_min, step_min = float(times[0]), float(np.ptp(times)) / (len(knots) - 1)
    residual = float(np.median(np.abs(y - _interpolate(knots, (x - start_min) / step_min))))
    return Alignment(method, start_min, step_min, knots, len(x), residual, is_reliable)
