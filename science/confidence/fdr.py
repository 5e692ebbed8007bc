"""q-values: the lowest false discovery rate (FDR) at which a match is accepted.

Source: the usual target-decoy estimate. The added decoy, without which short lists are too hopeful, follows Levitsky et
al., J. Proteome Res. 2017. The fraction of a decoy in `q_from_decoy_tail` is ionrepo's own.

1. Take each score as a cut-off, and count the targets and the decoys that score at least as high.
2. The FDR at that cut-off is (decoys + added decoys) / targets, and at most 1.
3. A match's q-value is the lowest FDR of any cut-off that accepts it.
"""

from collections.abc import Callable

import numpy as np

CONFIDENT_Q = 0.01  # the study-wide q-value up to which an identification is confident; the views have it too
_TAIL_DECOYS = 10
_MIN_TAIL_DECOYS = 3


def q_from_decoys(score: np.ndarray, is_decoy: np.ndarray, *, plus_one: bool = False) -> np.ndarray:
    """Return each match's q-value. A higher score is better. `plus_one` adds a decoy, as short lists need."""
    return _q_values(score, is_decoy, added_decoys=lambda _: int(plus_one))


def q_from_decoy_tail(score: np.ndarray, is_decoy: np.ndarray) -> np.ndarray:
    """Return each match's q-value, for a part of a list that as a whole has already had its one decoy added.

    At cut-offs among the decoys, one is added here too. Above them, only the fraction of a decoy is added that is to be
    expected there, by an exponential tail through the best ten. So a short list keeps the matches that stand clear of
    its decoys.
    """
    best_decoys = np.sort(score[is_decoy])[-_TAIL_DECOYS - 1 :]  # the tail, after the decoy at which it starts
    if len(best_decoys) <= _MIN_TAIL_DECOYS or best_decoys[0] == best_decoys[-1]:
        return q_from_decoys(score, is_decoy)
    tail_start = best_decoys[0]
    excess = best_decoys[1:] - tail_start

    def expected_decoys(cutoff: np.ndarray) -> np.ndarray:
        """Return n * exp(-(cutoff - tail start) / mean excess) for a tail of n decoys, but at most 1."""
        log_expected = np.log(len(excess)) - (cutoff - tail_start) / excess.mean()
        return np.exp(np.minimum(log_expected, 0))

    return _q_values(score, is_decoy, added_decoys=expected_decoys)


def q_from_decoy_scores(targets: np.ndarray, decoys: np.ndarray, added: int = 1, weight: float = 1) -> np.ndarray:
    """Return the q-value of each target's score, where every target has equally many decoys.

    Among all that score at least as high, FDR = weight * (decoys + added) / decoys per target / targets. The added
    decoy keeps a q-value from being 0.
    """
    best_first = np.argsort(-targets)
    cutoffs = targets[best_first]
    n_targets = len(targets) - np.searchsorted(np.sort(targets), cutoffs)
    n_decoys = len(decoys) - np.searchsorted(np.sort(decoys), cutoffs)
    fdr = np.minimum(weight * (n_decoys + added) * len(targets) / len(decoys) / n_targets, 1)
    return q_from_fdr(fdr)[np.argsort(best_first)]


def decoys_needed(targets: np.ndarray, decoys: np.ndarray, max_q: float) -> int:
    """Return how many decoys each target needs, so that the one added decoy takes up at most half of `max_q`.

    The arrays are the scores so far. The answer is 0 if no target would pass even without the added decoy.
    """
    n_passing = np.count_nonzero((q_from_decoy_scores(targets, decoys, added=0) <= max_q) & (targets > 0))
    return int(np.ceil(2 / (max_q * n_passing))) if n_passing else 0


def q_from_error_probabilities(pep: np.ndarray) -> np.ndarray:
    """Return each match's q-value: the mean posterior error probability of all matches that are as good or better."""
    distinct_peps, rank, n_matches = np.unique(np.minimum(pep, 1), return_inverse=True, return_counts=True)
    return (np.cumsum(distinct_peps * n_matches) / np.cumsum(n_matches))[rank]


def q_from_fdr(fdr: np.ndarray) -> np.ndarray:
    """Return the q-value at each cut-off, from the FDR at each (step 3). The strictest cut-off comes first."""
    return np.minimum.accumulate(fdr[::-1])[::-1]


def _q_values(
    score: np.ndarray, is_decoy: np.ndarray, added_decoys: Callable[[np.ndarray], np.ndarray | int]
) -> np.ndarray:
    negated_cutoffs, rank = np.unique(-score, return_inverse=True)  # the best score has rank 0
    n_decoys = np.cumsum(np.bincount(rank, is_decoy))
    n_targets = np.cumsum(np.bincount(rank, ~is_decoy))
    fdr = np.minimum((n_decoys + added_decoys(-negated_cutoffs)) / np.maximum(n_targets, 1), 1)
    return q_from_fdr(fdr)[rank]
