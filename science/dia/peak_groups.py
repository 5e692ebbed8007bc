"""From peak groups to a run's calibration, and to scores that tell targets from decoys."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit

from ionrepo.science.arrays.robust import group_medians, robust_sd
from ionrepo.science.dia.extraction import COLUMNS, PIVOT_MZ
from ionrepo.science.matching.detections import Decoys, probes_of, q_values

FEWEST_TO_CALIBRATE = 20
_ANCHORS_PER_KNOT, _MOST_KNOTS = 30, 12
_OTHER_MZ = 0.1  # a reported m/z this far from theory has a label that the peptide's name does not show
_SAME_MZ, _METHYLENE = 0.03, 14.01565
_AWAY = 1.3  # times the reach within which a target is sought
_RIDGE, _NEWTON_STEPS = 10, 10
_FEWEST_TO_LEARN, _FOLDS, _ROUNDS, _TEACHING_Q = 60, 3, 3, 0.05

Score = Callable[[pd.DataFrame], np.ndarray]


@dataclass(frozen=True)
class MassDrift:
    """A run's mass error in ppm: a curve over time, plus a slope over m/z."""

    rt_min: np.ndarray = field(default_factory=lambda: np.zeros(1))
    shift_ppm: np.ndarray = field(default_factory=lambda: np.zeros(1))
    slope_ppm: float = 0.0
    sd: float = np.nan  # of what is left

    @classmethod
    def fitted(cls, rt_min: np.ndarray, mz: np.ndarray, error_ppm: np.ndarray) -> "MassDrift":
        """None is assumed where the anchors are too few."""
        rt_min, mz, error_ppm = (own[~np.isnan(error_ppm)] for own in (rt_min, mz, error_ppm))
        if len(rt_min) < FEWEST_TO_CALIBRATE:
            return cls()
        n_knots, slope = int(np.clip(len(rt_min) // _ANCHORS_PER_KNOT, 1, _MOST_KNOTS)), 0.0
        knot = np.argsort(np.argsort(rt_min)) * n_knots // len(rt_min)
        for _ in range(3):
            knots = (group_medians(knot, one, n_knots) for one in (rt_min, error_ppm - slope * (mz - PIVOT_MZ)))
            own = cls(next(knots), next(knots), slope)
            left, is_high = error_ppm - own.at(rt_min, mz), mz > np.median(mz)
            if n_knots > 1 and is_high.any():
                slope += (np.median(left[is_high]) - np.median(left[~is_high])) / (
                    np.median(mz[is_high]) - np.median(mz[~is_high])
                )
        return cls(own.rt_min, own.shift_ppm, float(own.slope_ppm), float(robust_sd(left)))

    def at(self, rt_min: np.ndarray, mz: np.ndarray | float = PIVOT_MZ) -> np.ndarray:
        return np.interp(rt_min, self.rt_min, self.shift_ppm) + self.slope_ppm * (mz - PIVOT_MZ)


def sought_mzs(either: np.ndarray) -> np.ndarray:
    """Of the theoretical and the reported m/z, on the last axis, the one to look for."""
    theory, reported = either[..., 0], either[..., 1]
    return np.where(np.isnan(theory) | (np.abs(theory - reported) > _OTHER_MZ), reported, theory)


def decoy_products(ions: pd.DataFrame, count: int, seed: int) -> np.ndarray:
    """The fragments of `count` decoys for each precursor of a table of maps.

    They keep its mass, as the peptides that are isolated with it nearly do. Like those, one may share an ion with it,
    but no more, since the precursor itself may well be there.
    """
    targets = probes_of(ions)
    products = sought_mzs(Decoys(ions, keep_mass=True).of(targets, count, seed).product_mz)
    own = np.repeat(sought_mzs(targets.product_mz), count, axis=0)
    is_shared = (np.abs(products[:, :, None] - own[:, None, :]) < _SAME_MZ).any(axis=2)
    return products + _METHYLENE * (is_shared & (is_shared.cumsum(axis=1) > 1))


def learned_score(targets: pd.DataFrame, decoys: pd.DataFrame) -> Score:
    """Logistic regression of confident targets against decoys, in a few rounds, as long as that finds more.

    Rows are indexed by their precursor, and each is scored by what was learned from the others.
    """

    def is_confident(score: Score) -> np.ndarray:
        return (q_values(score(targets), score(decoys)) <= _TEACHING_Q) & np.isfinite(_fixed(targets))

    best: Score = _fixed
    good, bad = targets[is_confident(best)], decoys[np.isfinite(_fixed(decoys))]
    for _ in range(_ROUNDS if min(len(good), len(bad)) >= _FEWEST_TO_LEARN else 0):
        fits = [
            _regression(*(_features(own[own.index % _FOLDS != held]) for own in (good, bad))) for held in range(_FOLDS)
        ]
        learned = partial(_weighed, np.array(fits))
        if len(found := targets[is_confident(learned)]) <= len(good):
            break
        best, good = learned, found
    return best


def _fixed(groups: pd.DataFrame) -> np.ndarray:
    return groups["score"].to_numpy()


def _weighed(weights: np.ndarray, groups: pd.DataFrame) -> np.ndarray:
    own = weights[groups.index.to_numpy() % _FOLDS]
    return np.nan_to_num((_features(groups) * own[:, :-1]).sum(axis=1) + own[:, -1], nan=-np.inf)


def _features(groups: pd.DataFrame) -> np.ndarray:
    values = groups[["score", *COLUMNS[COLUMNS.index("evidence") :]]].to_numpy()
    return np.where(np.isfinite(values[:, :1]), values, np.nan)


def _regression(good: np.ndarray, bad: np.ndarray) -> np.ndarray:
    """The weights and then the offset, such that decoys have a mean of 0 and an SD of 1."""
    values = np.vstack([good, bad])
    values, spread = values - values.mean(axis=0), values.std(axis=0) + 1e-9
    values = np.column_stack([values / spread, np.ones(len(values))])
    is_good, weights, ridge = (
        np.arange(len(values)) < len(good),
        np.zeros(values.shape[1]),
        _RIDGE * np.eye(values.shape[1]),
    )
    for _ in range(_NEWTON_STEPS):  # scikit-learn takes longer to import than a small run takes to match
        chance = expit(values @ weights)
        curvature = (values.T * (chance * (1 - chance))) @ values + ridge
        weights += np.linalg.solve(curvature, values.T @ (is_good - chance) - ridge @ weights)
    weights = weights[:-1] / spread
    return np.append(weights, -(bad @ weights).mean()) / (bad @ weights).std()


def decoy_times(rt_min: np.ndarray, reach: np.ndarray, first: np.ndarray, last: np.ndarray, seed: int) -> np.ndarray:
    """How much later than its target each decoy is sought, so that a target that is there lends it nothing.

    It is 0 where the time is not known, or the scans from `first` to `last` leave no room on either side.
    """
    away = _AWAY * reach
    is_later, is_earlier = rt_min + away + reach / 2 < last, rt_min - away - reach / 2 > first
    is_later &= ~is_earlier | (np.random.default_rng(seed).random(len(rt_min)) < 0.5)
    return np.select([is_later, is_earlier], [away, -away], 0)


def map_scores(owner: np.ndarray, scores: np.ndarray, usual: float, most: int) -> np.ndarray:
    """Each map's sum of what its `most` best precursors score above the `usual`. A column per target or decoy."""
    above = pd.DataFrame(np.maximum(scores - usual, 0))
    if np.bincount(owner).max() > most:
        above = above.where(above.groupby(owner).rank(method="first", ascending=False) <= most, 0)
    return above.groupby(owner).sum().to_numpy()
