"""Protein groups by parsimony: the fewest that explain all peptides.

This is the first step of Hi3 with isoform segmentation (Thalassinos et al., J. Am. Soc. Mass Spectrom. 2012). The
rules for ties are ionrepo's own.

1. Proteins with the very same peptides form a group.
2. A group that has a peptide of its own is kept.
3. Of the others, the fewest are kept that explain the remaining peptides. A group whose peptides are a subset of
   another's never is. Between equally few, those with more peptides win, and then the first.

Peptides, proteins and groups are numbered from 0. Two arrays of equal length are pairs that say who contains what.
"""

from collections import defaultdict
from collections.abc import Iterable
from itertools import combinations, pairwise

import numpy as np

from ionrepo.science.arrays.codes import distinct_pairs

_MAX_RIVALS_FOR_EXACT = 12  # among more rival groups, the choice is greedy

_PeptidesByGroup = dict[int, set[int]]


def group_proteins(peptide: np.ndarray, protein: np.ndarray) -> np.ndarray:
    """Return each protein's group (step 1). Groups are numbered in the order of their first proteins."""
    protein, peptide = distinct_pairs(protein, peptide)
    # The bytes of a protein's sorted peptides are a key that hashes quickly.
    packed_peptides = peptide.tobytes()
    protein_bounds = peptide.itemsize * np.flatnonzero(np.diff(protein, prepend=-1, append=-1))
    group_by_peptides: dict[bytes, int] = {}
    group_of_protein = [
        group_by_peptides.setdefault(packed_peptides[start:end], len(group_by_peptides))
        for start, end in pairwise(protein_bounds.tolist())
    ]
    return np.array(group_of_protein, int)


def kept_groups(peptide: np.ndarray, group: np.ndarray) -> np.ndarray:
    """Return for each group whether it is needed to explain the peptides (steps 2, 3). The pairs must be distinct."""
    is_proteotypic = np.bincount(peptide)[peptide] == 1
    is_kept = np.bincount(group, is_proteotypic) > 0
    n_peptides = np.bincount(group)

    is_unexplained = np.bincount(peptide, is_kept[group])[peptide] == 0
    peptides_of: _PeptidesByGroup = defaultdict(set)
    groups_of: dict[int, set[int]] = defaultdict(set)
    for group_number, peptide_number in zip(
        group[is_unexplained].tolist(), peptide[is_unexplained].tolist(), strict=True
    ):
        peptides_of[group_number].add(peptide_number)
        groups_of[peptide_number].add(group_number)

    while groups_of:
        rivals = _pop_linked_groups(groups_of, peptides_of)
        rivals.sort(key=lambda rival: (-len(peptides_of[rival]), -n_peptides[rival], rival))
        is_kept[_fewest_groups({rival: peptides_of[rival] for rival in rivals})] = True
    return is_kept


def exclusive_pairs(peptide: np.ndarray, is_group_kept: np.ndarray) -> np.ndarray:
    """Return for each pair whether its group is the only kept one that has its peptide.

    Both arrays have an entry per distinct pair of a group and a peptide.
    """
    return is_group_kept & (np.bincount(peptide, is_group_kept)[peptide] == 1)


def _pop_linked_groups(groups_of: dict[int, set[int]], peptides_of: _PeptidesByGroup) -> list[int]:
    """Return one set of groups that chains of shared peptides link, and remove those peptides from `groups_of`."""
    _, first_groups = groups_of.popitem()
    linked = list(first_groups)
    for group in linked:  # the list grows until no further group shares a peptide with it
        neighbours = {other for peptide in peptides_of[group] for other in groups_of.pop(peptide, ())}
        linked.extend(neighbours.difference(linked))
    return linked


def _fewest_groups(peptides_of: _PeptidesByGroup) -> list[int]:
    """Return the fewest of these groups that hold all their peptides. The groups come best first."""
    rivals: _PeptidesByGroup = {}
    for group, peptides in peptides_of.items():
        is_subset = any(peptides <= better for better in rivals.values())
        if not is_subset:
            rivals[group] = peptides
    if len(rivals) <= _MAX_RIVALS_FOR_EXACT:
        return _exact_cover(rivals)
    return _greedy_cover(rivals)


def _exact_cover(rivals: _PeptidesByGroup) -> list[int]:
    """Try all choices of groups, the smallest first, and return the first that holds every peptide."""
    all_peptides = _peptides_in(rivals, rivals)
    for size in range(1, len(rivals)):
        for choice in combinations(rivals, size):
            if all_peptides <= _peptides_in(choice, rivals):
                return list(choice)
    return list(rivals)


def _greedy_cover(rivals: _PeptidesByGroup) -> list[int]:
    """Return groups that hold every peptide, by always taking the one that explains most of the rest."""
    unexplained = _peptides_in(rivals, rivals)
    chosen = []
    while unexplained:
        best = max(rivals, key=lambda group: len(rivals[group] & unexplained))
        chosen.append(best)
        unexplained -= rivals[best]
    for group in chosen[::-1]:  # later choices may have made an earlier one needless
        others = (other for other in chosen if other != group)
        if rivals[group] <= _peptides_in(others, rivals):
            chosen.remove(group)
    return chosen


def _peptides_in(groups: Iterable[int], peptides_of: _PeptidesByGroup) -> set[int]:
    return set().union(*[peptides_of[group] for group in groups])
