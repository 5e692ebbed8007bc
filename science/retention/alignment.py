"""Standardized retention time: every run's minutes on one scale.

Source: Thalassinos et al., J. Am. Soc. Mass Spectrom. 2012. The residue coefficients are those of Gilar et al.

1. Give each peptide an additive hydrophobicity index (`hydrophobicity`):

       index = the sum of its residues' coefficients * (1 - 0.21 * ln(length))

2. While the repository shares too few peptides with a run, fit a robust line between the run's times and that index,
   and express the times on the index's scale (`align_to_hydrophobicity`).
3. Otherwise fit a rising, outlier-resistant curve from the run's times to the repository's consensus
   (`align_to_consensus`, with the spline of `curves`).
4. Record the method, the number of anchors and the residual (`Alignment`).

An *anchor* is a peptide that has both a time in the run and a target: its index, or its consensus time.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ionrepo.science.retention.curves import (
    N_KNOTS,
    cauchy_weights,
    central_span,
    fit_rising_curve,
    interpolate,
    noise_level,
)

MIN_HYDROPHOBICITY_ANCHORS = 10
MIN_CONSENSUS_ANCHORS = 20
_MIN_RANK_CORRELATION = 0.5
_MIN_COVERAGE = 0.5  # the anchors' share of the run's time span
_LINE_ROUNDS = 10  # of reweighting

# For reversed phase. pyteomics has them too, but takes a second to import them.
_RETENTION_COEFFICIENTS = {
    "A": 2.322,
    "C": 1.832,
    "D": 1.326,
    "E": 1.475,
    "F": 10.877,
    "G": 1.172,
    "H": -1.937,
    "I": 8.343,
    "K": -1.015,
    "L": 9.069,
    "M": 5.128,
    "N": 0.299,
    "P": 3.496,
    "Q": 1.228,
    "R": -0.681,
    "S": 1.165,
    "T": 1.894,
    "V": 5.695,
    "W": 12.183,
    "Y": 5.603,
}
_LENGTH_CORRECTION = -0.21  # a residue adds less to a long peptide


@dataclass(frozen=True)
class Alignment:
    """A run's increasing map from minutes to standardized time."""

    method: str  # "hydrophobicity" or "consensus"
    start_min: float
    step_min: float
    knots: np.ndarray  # the standardized time at start_min + i * step_min; exact in float32
    n_anchors: int
    residual: float  # the anchors' median absolute residual, in standardized units
    is_reliable: bool  # False where the times barely follow hydrophobicity
    scale: str = ""  # the name that it shares with the runs it is linked to

    def apply(self, rt_min: np.ndarray) -> np.ndarray:
        """Return the standardized times: linear between the knots, and along the end segments beyond them."""
        return interpolate(self.knots, (np.asarray(rt_min, dtype=float) - self.start_min) / self.step_min)

    def minutes(self, rt_std: np.ndarray) -> np.ndarray:
        """Return the run's minutes for these standardized times. This is the inverse of `apply`."""
        left = np.clip(np.searchsorted(self.knots, rt_std) - 1, 0, len(self.knots) - 2)
        position = left + (rt_std - self.knots[left]) / (self.knots[left + 1] - self.knots[left])
        return self.start_min + self.step_min * position


class _Anchors(NamedTuple):
    """A run's anchors. All arrays are sorted by time, so that the order of a file's rows cannot matter."""

    rt_min: np.ndarray
    target: np.ndarray
    all_rt_min: np.ndarray  # of the run's other peptides too


class _Line(NamedTuple):
    slope: float
    intercept: float

    def at(self, x: np.ndarray) -> np.ndarray:
        return self.slope * x + self.intercept

    def inverse(self) -> "_Line":
        return _Line(slope=1 / self.slope, intercept=-self.intercept / self.slope)


def hydrophobicity(sequences: Sequence[str]) -> np.ndarray:
    """Return the index of each plain, upper-case sequence (step 1). Unknown residues count 0."""
    coefficient_by_code = np.zeros(256)
    coefficient_by_code[list(map(ord, _RETENTION_COEFFICIENTS))] = list(_RETENTION_COEFFICIENTS.values())
    lengths = np.fromiter(map(len, sequences), dtype=np.intp, count=len(sequences))
    residues = np.frombuffer("".join(sequences).encode("ascii", "replace"), dtype=np.uint8)
    peptide_of_residue = np.repeat(np.arange(len(lengths)), lengths)
    sums = np.bincount(peptide_of_residue, coefficient_by_code[residues], len(lengths))
    return sums * (1 + _LENGTH_CORRECTION * np.log(np.maximum(lengths, 1)))


def align_to_hydrophobicity(rt_min: np.ndarray, index: np.ndarray) -> Alignment | None:
    """Return a line from a run's times to the index (step 2); None with too few anchors, or no spread.

    `index` is NaN for the peptides that must not be anchors. Times that barely follow the index still get an increasing
    scale, marked unreliable, because later runs need one to align to. It only matches their centre and spread.
    """
    anchors = _anchors(rt_min, index)
    if len(anchors.rt_min) < MIN_HYDROPHOBICITY_ANCHORS or not _has_spread(anchors):
        return None
    slope = central_span(anchors.target) / central_span(anchors.rt_min)
    rough_line = _Line(slope=slope, intercept=np.median(anchors.target) - slope * np.median(anchors.rt_min))
    fitted_line = _robust_line(anchors, rough_line) if _is_correlated(anchors) else None
    knots = (fitted_line or rough_line).at(anchors.all_rt_min[[0, -1]])
    return _alignment("hydrophobicity", anchors, knots, is_reliable=fitted_line is not None)


def align_to_consensus(rt_min: np.ndarray, consensus: np.ndarray) -> Alignment | None:
    """Return a rising curve from a run's times to the consensus (step 3), which is NaN where the repository has none.

    Return None if the anchors are too few, cover too little of the gradient, or do not follow the consensus.
    """
    anchors = _anchors(rt_min, consensus)
    if len(anchors.rt_min) < MIN_CONSENSUS_ANCHORS or not _is_correlated(anchors):
        return None
    if central_span(anchors.rt_min) < _MIN_COVERAGE * central_span(anchors.all_rt_min):
        return None
    position = (anchors.rt_min - anchors.all_rt_min[0]) / np.ptp(anchors.all_rt_min) * (N_KNOTS - 1)
    knots = fit_rising_curve(position, anchors.target)
    if knots is None:
        return None
    return _alignment("consensus", anchors, knots, is_reliable=True)


def _anchors(rt_min: np.ndarray, target: np.ndarray) -> _Anchors:
    rt_min = np.asarray(rt_min, dtype=float)
    target = np.asarray(target, dtype=float)
    if rt_min.ndim != 1 or rt_min.shape != target.shape:
        raise ValueError(f"need one target per retention time, got {target.shape} for {rt_min.shape}")
    has_time = np.isfinite(rt_min)
    rows = np.flatnonzero(has_time & np.isfinite(target))
    rows = rows[np.lexsort((target[rows], rt_min[rows]))]
    return _Anchors(rt_min=rt_min[rows], target=target[rows], all_rt_min=np.sort(rt_min[has_time]))


def _has_spread(anchors: _Anchors) -> bool:
    return bool(np.ptp(anchors.rt_min) > 0 and np.ptp(anchors.target) > 0)


def _is_correlated(anchors: _Anchors) -> bool:
    """Return whether the anchors' times follow their targets, by Spearman's rank correlation."""
    if not _has_spread(anchors):
        return False
    return bool(np.corrcoef(_ranks(anchors.rt_min), _ranks(anchors.target))[0, 1] >= _MIN_RANK_CORRELATION)


def _ranks(values: np.ndarray) -> np.ndarray:
    """Return each value's rank. Equal values share the middle of their ranks."""
    _, distinct, counts = np.unique(values, return_inverse=True, return_counts=True)
    return (np.cumsum(counts) - counts / 2)[distinct]


def _robust_line(anchors: _Anchors, first_guess: _Line) -> _Line | None:
    """Return the line from time to index by iteratively reweighted least squares; None if it does not rise."""
    # Time is regressed on the index: the reverse would shrink the scale by the index's error.
    time_by_index = first_guess.inverse()
    span_min = central_span(anchors.rt_min)
    for _ in range(_LINE_ROUNDS):
        residuals = anchors.rt_min - time_by_index.at(anchors.target)
        weights = cauchy_weights(residuals, noise_level(residuals, span_min))
        slope, intercept = np.polyfit(anchors.target, anchors.rt_min, 1, w=np.sqrt(weights))
        time_by_index = _Line(slope=slope, intercept=intercept)
    return time_by_index.inverse() if time_by_index.slope > 0 else None


def _alignment(method: str, anchors: _Anchors, knots: np.ndarray, *, is_reliable: bool) -> Alignment:
    """Return the alignment with these knots, spread evenly from the run's first time to its last (step 4)."""
    knots = _storable(knots)
    start_min = float(anchors.all_rt_min[0])
    step_min = float(np.ptp(anchors.all_rt_min)) / (len(knots) - 1)
    residuals = anchors.target - interpolate(knots, (anchors.rt_min - start_min) / step_min)
    return Alignment(
        method=method,
        start_min=start_min,
        step_min=step_min,
        knots=knots,
        n_anchors=len(anchors.rt_min),
        residual=float(np.median(np.abs(residuals))),
        is_reliable=is_reliable,
    )


def _storable(knots: np.ndarray) -> np.ndarray:
    """Return the knots rounded to float32, as they are stored, and still strictly rising where rounding ties some."""
    rounded = knots.astype(np.float32)
    if (np.diff(rounded) <= 0).any():
        for knot in range(1, len(rounded)):
            if rounded[knot] <= rounded[knot - 1]:
                rounded[knot] = np.nextafter(rounded[knot - 1], np.float32(np.inf))
    return rounded.astype(float)
