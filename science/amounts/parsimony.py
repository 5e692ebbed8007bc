"""Protein groups by parsimony.

1. Proteins with the very same peptides form a group.
2. A group that has a peptide of its own is kept.
3. Of the others, the fewest are kept that explain the remaining peptides. One whose peptides are a subset of
   another's never is. Between equally few, those with more peptides win, and then the first.
"""

from collections import defaultdict
from itertools import combinations, pairwise

import numpy as np

from ionrepo.science.arrays.codes import distinct_pairs

_MOST_FOR_EXACT = 12  # rival groups; among more, the choice is greedy


def group_proteins(peptide: np.ndarray, protein: np.ndarray) -> np.ndarray:
    """Each protein's group, from the pairs that say who contains what."""
    protein, peptide = distinct_pairs(protein, peptide)
    seen: dict[bytes, int] = {}
    packed, bounds = peptide.tobytes(), peptide.itemsize * np.flatnonzero(np.diff(protein, prepend=-1, append=-1))
    return np.array([seen.setdefault(packed[start:end], len(seen)) for start, end in pairwise(bounds.tolist())], int)


def kept_groups(peptide: np.ndarray, group: np.ndarray) -> np.ndarray:
    """Whether each group is needed to explain the peptides. The pairs must be distinct."""
    is_kept, size = np.bincount(group, np.bincount(peptide)[peptide] == 1) > 0, np.bincount(group)
    is_open = np.bincount(peptide, is_kept[group])[peptide] == 0
    explains, rivals = defaultdict(set), defaultdict(set)
    for own_group, own_peptide in zip(group[is_open].tolist(), peptide[is_open].tolist(), strict=True):
        explains[own_group].add(own_peptide)
        rivals[own_peptide].add(own_group)
    while rivals:
        family = list(rivals.popitem()[1])
        for member in family:  # it grows until no further group shares an open peptide with it
            family += {other for own in explains[member] for other in rivals.pop(own, ())}.difference(family)
        family.sort(key=lambda member: (-len(explains[member]), -size[member], member))
        is_kept[_fewest({member: explains[member] for member in family})] = True
    return is_kept


def _fewest(explains: dict[int, set[int]]) -> list[int]:
    """The fewest keys whose sets hold everything. The keys come best first."""
    rivals: dict[int, set[int]] = {}
    for key, own in explains.items():
        if not any(own <= other for other in rivals.values()):
            rivals[key] = own
    left = set().union(*rivals.values())
    if len(rivals) <= _MOST_FOR_EXACT:
        choices = (own for count in range(1, len(rivals) + 1) for own in combinations(rivals, count))
        return list(next(own for own in choices if left <= set().union(*map(rivals.__getitem__, own))))
    chosen = []
    while left:
        chosen.append(max(rivals, key=lambda key: len(rivals[key] & left)))
        left -= rivals[chosen[-1]]
    for key in chosen[::-1]:  # later choices may have made an earlier one needless
        if rivals[key] <= set().union(*(rivals[other] for other in chosen if other != key)):
            chosen.remove(key)
    return chosen
