"""q-values: the lowest false discovery rate at which a match is accepted."""

from collections.abc import Callable

import numpy as np

CONFIDENT_Q = 0.01  # study-wide; the views have it too
_TAIL, _SHORTEST_TAIL = 10, 3  # decoys


def q_from_decoys(score: np.ndarray, is_decoy: np.ndarray, *, plus_one: bool = False) -> np.ndarray:
    """q-values as decoys over targets among all that score as high. `plus_one` is the cautious form for short lists."""
    return _q_values(score, is_decoy, lambda _: plus_one)


def q_from_decoy_tail(score: np.ndarray, is_decoy: np.ndarray) -> np.ndarray:
    """q-values for a part of a list that has already paid its added one.

    Among the decoys it adds one too. Above them it adds only the fraction of a decoy that is to be expected there, by
    an exponential tail through the best ten. So a short list keeps the matches that stand clear of its decoys.
    """
    best = np.sort(score[is_decoy])[-_TAIL - 1 :]
    if len(best) <= _SHORTEST_TAIL or best[0] == best[-1]:
        return q_from_decoys(score, is_decoy)
    excess = best[1:] - best[0]
    return _q_values(
        score, is_decoy, lambda cut: np.exp(np.minimum(np.log(len(excess)) - (cut - best[0]) / excess.mean(), 0))
    )


def _q_values(score: np.ndarray, is_decoy: np.ndarray, added: Callable[[np.ndarray], np.ndarray | bool]) -> np.ndarray:
    cuts, level = np.unique(-score, return_inverse=True)
    decoys, targets = (np.cumsum(np.bincount(level, kind)) for kind in (is_decoy, ~is_decoy))
    rate = np.minimum((decoys + added(-cuts)) / np.maximum(targets, 1), 1)
    return np.minimum.accumulate(rate[::-1])[::-1][level]


def q_from_error_probabilities(pep: np.ndarray) -> np.ndarray:
    """q-values as the mean posterior error probability of all that are as good or better."""
    values, level, counts = np.unique(np.minimum(pep, 1), return_inverse=True, return_counts=True)
    return (np.cumsum(values * counts) / np.cumsum(counts))[level]
