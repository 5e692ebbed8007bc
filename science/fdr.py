"""q-values: the lowest false discovery rate at which a match is accepted."""

import numpy as np

CONFIDENT_Q = 0.01  # study-wide; the views have it too


def q_from_decoys(score: np.ndarray, is_decoy: np.ndarray, *, plus_one: bool = False) -> np.ndarray:
    """q-values as decoys over targets among all that score as high. `plus_one` is the cautious form for short lists."""
    _, level = np.unique(-score, return_inverse=True)
    decoys, targets = (np.cumsum(np.bincount(level, kind)) for kind in (is_decoy, ~is_decoy))
    rate = np.minimum((decoys + plus_one) / np.maximum(targets, 1), 1)
    return np.minimum.accumulate(rate[::-1])[::-1][level]


def q_from_error_probabilities(pep: np.ndarray) -> np.ndarray:
    """q-values as the mean posterior error probability of all that are as good or better."""
    values, level, counts = np.unique(np.minimum(pep, 1), return_inverse=True, return_counts=True)
    return (np.cumsum(values * counts) / np.cumsum(counts))[level]
