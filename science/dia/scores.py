"""Scores that tell targets from decoys in raw DIA data. The method is ionrepo's own.

1. A precursor starts with the fixed score of its best peak group, from `extraction`.
2. If 60 targets pass at 5%, a logistic regression of those against the decoys weighs the score's parts anew. Each
   third of the precursors is scored by what was learned from the other two.
3. That is repeated up to three times, for as long as more targets pass.
4. Take the score that 90% of the decoy precursors stay below. A map's score is the sum, over its best precursors, of
   how far each exceeds it.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit

from ionrepo.science.confidence.fdr import q_from_decoy_scores
from ionrepo.science.dia.extraction import WEIGHABLE_COLUMNS

_TEACHING_Q = 0.05
_FEWEST_TO_LEARN = 60  # confident targets, and decoys
_N_FOLDS = 3
_MOST_ROUNDS = 3
_RIDGE_PENALTY = 10
_NEWTON_STEPS = 10
_USUAL_DECOY_QUANTILE = 0.9

Scorer = Callable[[pd.DataFrame], np.ndarray]  # gives peak groups their scores; -inf for a precursor that has none


def learned_scorer(targets: pd.DataFrame, decoys: pd.DataFrame) -> Scorer:
    """Return the scorer under which most of these targets pass, which may be the fixed one.

    Tables of peak groups, here and for the scorer, are indexed by their precursor's number. A decoy has its target's.
    """
    has_peak_group = np.isfinite(_fixed_scores(targets))

    def confident_by(scorer: Scorer) -> pd.DataFrame:
        return targets[(q_from_decoy_scores(scorer(targets), scorer(decoys)) <= _TEACHING_Q) & has_peak_group]

    best: Scorer = _fixed_scores
    confident = confident_by(best)
    scored_decoys = decoys[np.isfinite(_fixed_scores(decoys))]
    if min(len(confident), len(scored_decoys)) < _FEWEST_TO_LEARN:
        return best
    for _ in range(_MOST_ROUNDS):
        coefficients = [
            _logistic_regression(_features_without(fold, confident), _features_without(fold, scored_decoys))
            for fold in range(_N_FOLDS)
        ]
        learned = partial(_weighed_scores, np.array(coefficients))
        newly_confident = confident_by(learned)
        if len(newly_confident) <= len(confident):
            break
        best = learned
        confident = newly_confident
    return best


def _fixed_scores(groups: pd.DataFrame) -> np.ndarray:
    return groups["score"].to_numpy()


def _weighed_scores(coefficients_by_fold: np.ndarray, groups: pd.DataFrame) -> np.ndarray:
    coefficients = coefficients_by_fold[groups.index.to_numpy() % _N_FOLDS]
    weights = coefficients[:, :-1]
    offset = coefficients[:, -1]
    return np.nan_to_num((_features(groups) * weights).sum(axis=1) + offset, nan=-np.inf)


def _features(groups: pd.DataFrame) -> np.ndarray:
    """Return precursors x features; NaN for a precursor without a peak group."""
    has_peak_group = np.isfinite(_fixed_scores(groups))
    return np.where(has_peak_group[:, None], groups[WEIGHABLE_COLUMNS].to_numpy(), np.nan)


def _features_without(fold: int, groups: pd.DataFrame) -> np.ndarray:
    return _features(groups[groups.index % _N_FOLDS != fold])


def _logistic_regression(target_features: np.ndarray, decoy_features: np.ndarray) -> np.ndarray:
    """Return the features' weights and then an offset, such that the decoys' scores have a mean of 0 and an SD of 1.

    It is fitted here by Newton's method, as scikit-learn takes longer to import than a small run takes to match.
    """
    features = np.vstack([target_features, decoy_features])
    is_target = np.arange(len(features)) < len(target_features)
    sd = features.std(axis=0) + 1e-9
    design = np.column_stack([(features - features.mean(axis=0)) / sd, np.ones(len(features))])
    coefficients = np.zeros(design.shape[1])
    penalty = _RIDGE_PENALTY * np.eye(design.shape[1])
    for _ in range(_NEWTON_STEPS):
        probability = expit(design @ coefficients)
        gradient = design.T @ (is_target - probability) - penalty @ coefficients
        curvature = (design.T * (probability * (1 - probability))) @ design + penalty
        coefficients += np.linalg.solve(curvature, gradient)
    weights = coefficients[:-1] / sd
    decoy_scores = decoy_features @ weights
    return np.append(weights, -decoy_scores.mean()) / decoy_scores.std()


def decoy_quantile(decoy_scores: np.ndarray, share: float) -> float:
    """Return the score that this share of the decoys stays below, but at least 0, which a mere trace scores."""
    return max(float(np.quantile(decoy_scores, share, method="lower")), 0) if decoy_scores.size else 0


def map_scores(map_of_precursor: np.ndarray, scores: np.ndarray, decoy_scores: np.ndarray, n_best: int) -> np.ndarray:
    """Return the maps' scores of step 4, each from its `n_best` best precursors.

    `scores` has a row per precursor, and a column for the targets or for each set of decoys. The result has those
    columns, and a row per map. `decoy_scores` are those of all the decoys that were sought.
    """
    excess = pd.DataFrame(np.maximum(scores - decoy_quantile(decoy_scores, _USUAL_DECOY_QUANTILE), 0))
    if np.bincount(map_of_precursor).max() > n_best:
        rank = excess.groupby(map_of_precursor).rank(method="first", ascending=False)
        excess = excess.where(rank <= n_best, 0)
    return excess.groupby(map_of_precursor).sum().to_numpy()
