"""q-values of proteins over several lists, each of which holds 1% by itself.

The method is ionrepo's own. A *hit* is a protein in one list. It builds on `false_share`, whose F, U and L it uses.

1. Give each hit the share u of its list's expected false proteins that have its q-value or a better one. For a false
   hit, u is evenly spread between 0 and 1.
2. Put the proteins into tiers by their number of hits, k. Chance hits follow Poisson's law, so
   F * exp(-L) * L^(k - 1) / k! false proteins are expected in tier k. L is known only within bounds, and each tier
   takes the one that is worse for it: at least ln(F / U), and at most that plus F / the number of proteins.
3. Within a tier, rank the proteins by the product of their u. Its distribution for false proteins (Fisher's method)
   says how many of the tier's false ones to expect between each protein and the next.
4. Smooth those numbers so that they only rise along the tier. They are then each protein's probability of being false.
5. Rank all proteins by that. A protein's q-value is the mean probability of those up to it.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression
from scipy.special import gammaincc, gammaln

from ionrepo.science.arrays.codes import group_minima
from ionrepo.science.confidence.false_share import expected_false

_SMALLEST_SHARE = 1e-12  # in place of 0, which has no logarithm


class PooledConfidence(NamedTuple):
    """What `pooled_q_values` finds."""

    q_value: np.ndarray  # of each protein
    false_share: float  # of all the proteins together


def pooled_q_values(
    protein: np.ndarray, listing: np.ndarray, q_value: np.ndarray, unseen_false: np.ndarray
) -> PooledConfidence:
    """Return the proteins' q-values over all lists, and the share of the proteins that is expected to be false.

    The first three arrays have an entry per hit: the numbers of its protein and its list, which count from 0 without
    gaps, and its q-value in that list. `unseen_false` has for each list the false proteins that its q-values leave out.
    """
    n_hits = np.bincount(protein)
    n_proteins = len(n_hits)
    false_up_to_hit = q_value * _ranks_in_lists(listing, q_value) + unseen_false[listing]
    false_of_list = -group_minima(listing, -false_up_to_hit, len(unseen_false))
    n_alone = int((n_hits == 1).sum())
    false_share = min(expected_false(false_of_list, n_alone) / n_proteins, 1)
    if len(false_of_list) == 1 or false_share == 0:
        return PooledConfidence(q_value=group_minima(protein, q_value, n_proteins), false_share=false_share)

    share = false_up_to_hit / np.maximum(false_of_list, _SMALLEST_SHARE)[listing]
    minus_log_product = np.bincount(protein, -np.log(np.maximum(share, _SMALLEST_SHARE)))
    chance = gammaincc(n_hits, minus_log_product)  # that a false protein of the tier does as well
    probability = np.zeros(n_proteins)
    for tier in np.unique(n_hits):
        members = np.flatnonzero(n_hits == tier)
        n_false = _expected_in_tier(int(tier), false_of_list.sum(), n_alone, n_proteins)
        probability[members] = _probabilities_of_being_false(chance[members], n_false)

    # Proteins that tie get the q-value of the last of them.
    ranks, rank_of_protein, n_tied = np.unique([probability, chance], axis=1, return_inverse=True, return_counts=True)
    q_of_rank = np.cumsum(ranks[0] * n_tied) / np.cumsum(n_tied)
    return PooledConfidence(
        q_value=np.minimum(q_of_rank[rank_of_protein.ravel()], false_share), false_share=false_share
    )


def _ranks_in_lists(listing: np.ndarray, q_value: np.ndarray) -> np.ndarray:
    """Return for each hit the number of its list's hits with at most its q-value."""
    key = listing + q_value / 2  # which sorts by list, and then by q-value
    ordered = np.sort(key)
    return np.searchsorted(ordered, key, side="right") - np.searchsorted(ordered, listing, side="left")


def _expected_in_tier(n_hits: int, n_chance_hits: float, n_alone: int, n_proteins: int) -> float:
    """Return the number of false proteins that are expected to have so many hits."""
    least_rate = max(np.log(n_chance_hits / max(n_alone, 1)), 0)
    rate = np.clip(n_hits - 1, least_rate, least_rate + n_chance_hits / n_proteins)  # the formula peaks at k - 1
    if n_hits == 1:
        return float(n_chance_hits * np.exp(-rate))
    return float(n_chance_hits * np.exp((n_hits - 1) * np.log(rate) - rate - gammaln(n_hits + 1)))


def _probabilities_of_being_false(chance: np.ndarray, n_false: float) -> np.ndarray:
    """Return each protein's probability, from the chance that one of the tier's `n_false` does as well as it."""
    levels, level_of_protein, n_tied = np.unique(chance, return_inverse=True, return_counts=True)
    false_per_protein = n_false * np.diff(levels, prepend=0) / n_tied
    return np.minimum(isotonic_regression(false_per_protein, weights=n_tied).x, 1)[level_of_protein]
