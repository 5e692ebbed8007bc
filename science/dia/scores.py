"""From peak groups to a run's calibration, and to scores that tell targets from decoys."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit

from ionrepo.science.dia.extraction import COLUMNS
from ionrepo.science.matching.detections import q_values

_RIDGE, _NEWTON_STEPS = 10, 10
_FEWEST_TO_LEARN, _FOLDS, _ROUNDS, _TEACHING_Q = 60, 3, 3, 0.05

Score = Callable[[pd.DataFrame], np.ndarray]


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


def map_scores(owner: np.ndarray, scores: np.ndarray, usual: float, most: int) -> np.ndarray:
    """Each map's sum of what its `most` best precursors score above the `usual`. A column per target or decoy."""
    above = pd.DataFrame(np.maximum(scores - usual, 0))
    if np.bincount(owner).max() > most:
        above = above.where(above.groupby(owner).rank(method="first", ascending=False) <= most, 0)
    return above.groupby(owner).sum().to_numpy()
