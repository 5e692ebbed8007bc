"""Protein amounts by Hi3 with isoform segmentation (Thalassinos et al., J. Am. Soc. Mass Spectrom. 2012).

1. Proteins that no proteotypic peptide tells apart form a group.
2. A group's weight is the mean of its (up to) three most intense proteotypic peptides.
3. A shared peptide's intensity is split among its groups in proportion to their weights.
4. Hi3 is the mean of the group's top three, shares and proteotypic peptides ranked together.
5. p1 is a peptide's share of its group's intensity, and P1 a group's share of the summed Hi3.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ionrepo.science.codes import distinct_pairs, sorted_within

TOP = 3


@dataclass(frozen=True)
class Amounts:
    group_of_protein: np.ndarray
    # One entry per group and peptide. Shares are NaN where the group gets none.
    pair_group: np.ndarray
    pair_peptide: np.ndarray
    is_proteotypic: np.ndarray
    segmented_intensity: np.ndarray
    p1: np.ndarray
    # One entry per group. Amounts are NaN for a group whose peptides all belong to others too.
    n_peptides: np.ndarray
    n_proteotypic: np.ndarray
    hi3: np.ndarray
    molar_fraction: np.ndarray
    sample_of_group: np.ndarray


def quantify(
    intensity: np.ndarray, peptide: np.ndarray, protein: np.ndarray, sample: np.ndarray | None = None
) -> Amounts:
    """`intensity` has an entry per peptide (NaN when not measured); the next two list who contains what.

    For several samples at once, each has peptides and proteins of its own, and `sample` says whose each peptide is.
    """
    group_of_protein = group_proteins(peptide, protein)
    n_groups = int(group_of_protein.max(initial=-1)) + 1
    group, peptide = distinct_pairs(group_of_protein[protein], peptide)
    is_proteotypic = np.bincount(peptide)[peptide] == 1
    whole = np.where(intensity[peptide] > 0, intensity[peptide], np.nan)

    weight = np.nan_to_num(_mean_of_top(group, np.where(is_proteotypic, whole, np.nan), n_groups))[group]
    # Where no claimant has a measured peptide of its own, those with any peptide of their own share evenly.
    has_own = np.bincount(group, is_proteotypic, n_groups)[group] > 0
    weight = np.where(np.bincount(peptide, weight)[peptide] > 0, weight, has_own)
    share = whole * np.where(weight > 0, weight / np.bincount(peptide, weight)[peptide], np.nan)

    counts = ~np.isnan(share)
    hi3 = _mean_of_top(group, share, n_groups)
    sample_of_group = np.zeros(n_groups, int)
    sample_of_group[group] = 0 if sample is None else sample[peptide]
    return Amounts(
        group_of_protein,
        pair_group=group,
        pair_peptide=peptide,
        is_proteotypic=is_proteotypic,
        segmented_intensity=share,
        p1=share / np.bincount(group, np.nan_to_num(share), n_groups)[group],
        n_peptides=np.bincount(group[counts], minlength=n_groups),
        n_proteotypic=np.bincount(group[counts & is_proteotypic], minlength=n_groups),
        hi3=hi3,
        molar_fraction=hi3 / np.bincount(sample_of_group, np.nan_to_num(hi3))[sample_of_group],
        sample_of_group=sample_of_group,
    )


def group_proteins(peptide: np.ndarray, protein: np.ndarray) -> np.ndarray:
    """Each protein's group. Afterwards every peptide lies in some group that has a peptide of its own."""
    protein, peptide = distinct_pairs(protein, peptide)
    if not len(protein):
        return protein
    # Proteins with the very same peptides.
    seen: dict[bytes, int] = {}
    packed, bounds = peptide.tobytes(), peptide.itemsize * np.flatnonzero(np.diff(protein, prepend=-1, append=-1))
    twin = np.array([seen.setdefault(packed[start:end], len(seen)) for start, end in pairwise(bounds.tolist())])

    # Proteins with no peptide of their own, tied by peptides that no better-proven protein explains.
    group, peptide = distinct_pairs(twin[protein], peptide)
    has_own = np.bincount(group, np.bincount(peptide)[peptide] == 1) > 0
    is_orphan = np.bincount(peptide, has_own[group])[peptide] == 0
    if not is_orphan.any():
        return twin
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    size = len(seen) + peptide.max() + 1
    ties = coo_array((np.ones(is_orphan.sum()), (group[is_orphan], len(seen) + peptide[is_orphan])), (size, size))
    component = connected_components(ties, directed=False)[1][: len(seen)]
    return np.unique(component, return_inverse=True)[1][twin]


def _mean_of_top(group: np.ndarray, value: np.ndarray, n_groups: int) -> np.ndarray:
    known = ~np.isnan(value)
    group, value = sorted_within(group[known], -value[known])
    value, sizes = -value, np.bincount(group, minlength=n_groups)
    is_top = np.arange(len(group)) - (np.cumsum(sizes) - sizes)[group] < TOP
    count = np.bincount(group[is_top], minlength=n_groups)
    return np.bincount(group[is_top], value[is_top], n_groups) / np.where(count > 0, count, np.nan)
