"""Simulated searches of many studies, in which it is known which proteins are false."""

from typing import NamedTuple

import numpy as np

from ionrepo.science.confidence.fdr import q_from_decoys
from ionrepo.science.confidence.pooled_q_values import pooled_q_values


class Search(NamedTuple):
    """One study's hits. Proteins are numbered: first the present ones, then the absent ones, then the decoys."""

    protein: np.ndarray
    score: np.ndarray
    is_decoy: np.ndarray

    def q_values(self, *, plus_one):
        return q_from_decoys(self.score, self.is_decoy, plus_one=plus_one)


def searches(seed, n_studies, *, n_present=1000, n_absent=20_000, n_chance=150):
    """Return each study's search.

    A present protein has a strength of its own, and a weak one is seldom seen. Chance hits fall on absent proteins and
    on decoys alike, and more often on long ones.
    """
    random = np.random.default_rng(seed)
    strength = random.normal(4, 1.5, n_present)
    length = random.lognormal(0, 0.7, n_absent)
    found = []
    for _ in range(n_studies):
        present = np.flatnonzero(random.random(n_present) < 1 / (1 + np.exp(2 - strength)))
        absent, decoys = (
            start + random.choice(n_absent, n_chance, replace=False, p=length / length.sum())
            for start in (n_present, n_present + n_absent)
        )
        protein = np.concatenate([present, absent, decoys])
        score = random.normal(np.concatenate([strength[present], np.zeros(2 * n_chance)]))
        found.append(Search(protein=protein, score=score, is_decoy=protein >= n_present + n_absent))
    return found


def pooled_truth(found, n_present, *, are_from_tool=True):
    """Return the true and the estimated false share of the searches' proteins, and how the list at 1% does."""
    q_values = [search.q_values(plus_one=are_from_tool) for search in found]
    passes = [(q_value <= 0.01) & ~search.is_decoy for search, q_value in zip(found, q_values, strict=True)]
    is_hit = np.concatenate(passes)
    numbers, protein = np.unique(np.concatenate([search.protein for search in found])[is_hit], return_inverse=True)
    listing = np.repeat(np.arange(len(found)), [is_passing.sum() for is_passing in passes])
    unseen_false = np.full(len(found), 0.0 if are_from_tool else 1.0)
    pooled = pooled_q_values(protein, listing, np.concatenate(q_values)[is_hit], unseen_false)
    is_false = numbers >= n_present
    is_listed = pooled.q_value <= 0.01
    return {
        "false_share": is_false.mean(),
        "estimate": pooled.false_share,
        "false_share_of_list": is_false[is_listed].mean(),
        "true_kept": is_listed[~is_false].mean(),
    }
