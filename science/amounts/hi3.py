"""Protein amounts by Hi3 with isoform segmentation (Thalassinos et al., J. Am. Soc. Mass Spectrom. 2012).

1. Proteins are grouped by parsimony, and only the groups that it keeps get an amount.
2. A group's weight is the mean of its (up to) three most intense proteotypic peptides; without any, of those that no
   other kept group has.
3. A shared peptide's intensity is split among its groups in proportion to their weights.
4. Hi3 is the mean of the group's top three, shares and proteotypic peptides ranked together.
5. p1 is a peptide's share of its group's intensity, and P1 a group's share of the summed Hi3.

In steps 2 and 4, PLGS's second-pass matches count only where the first pass found too few, as in PLGS's own Top3.
"""

from dataclasses import dataclass

import numpy as np

from ionrepo.science.amounts.parsimony import group_proteins, kept_groups
from ionrepo.science.arrays.codes import distinct_pairs, sorted_within

TOP = 3


@dataclass(frozen=True)
class Amounts:
    group_of_protein: np.ndarray
    # One entry per group and peptide. Shares are NaN where the group gets none.
    pair_group: np.ndarray
    pair_peptide: np.ndarray
    is_proteotypic: np.ndarray
    is_evidence: np.ndarray  # among the peptides that weigh the group
    segmented_intensity: np.ndarray
    p1: np.ndarray
    # One entry per group. Amounts are NaN for a group that parsimony does not keep.
    n_peptides: np.ndarray
    n_proteotypic: np.ndarray
    hi3: np.ndarray
    molar_fraction: np.ndarray
    sample_of_group: np.ndarray


def quantify(
    intensity: np.ndarray,
    peptide: np.ndarray,
    protein: np.ndarray,
    sample: np.ndarray | None = None,
    is_second_pass: np.ndarray | None = None,
) -> Amounts:
    """`intensity` has an entry per peptide (NaN when not measured); the next two list who contains what.

    For several samples at once, each has peptides and proteins of its own, and `sample` says whose each peptide is.
    """
    group_of_protein = group_proteins(peptide, protein)
    n_groups = int(group_of_protein.max(initial=-1)) + 1
    group, peptide = distinct_pairs(group_of_protein[protein], peptide)
    is_proteotypic = np.bincount(peptide)[peptide] == 1
    whole = np.where(intensity[peptide] > 0, intensity[peptide], np.nan)

    is_kept = kept_groups(peptide, group)[group]
    is_exclusive = is_kept & (np.bincount(peptide, is_kept)[peptide] == 1)
    is_evidence = np.where(np.bincount(group, is_proteotypic, n_groups)[group] > 0, is_proteotypic, is_exclusive)
    is_late = None if is_second_pass is None else is_second_pass[peptide]
    weight = np.nan_to_num(mean_of_top(group, np.where(is_evidence, whole, np.nan), n_groups, is_late))[group]
    # Where no claimant has a measured peptide of its own, the kept ones share evenly.
    weight = np.where(np.bincount(peptide, weight)[peptide] > 0, weight, is_kept)
    share = whole * np.where(weight > 0, weight / np.bincount(peptide, weight)[peptide], np.nan)

    counts = ~np.isnan(share)
    hi3 = mean_of_top(group, share, n_groups, is_late)
    sample_of_group = np.zeros(n_groups, int)
    sample_of_group[group] = 0 if sample is None else sample[peptide]
    return Amounts(
        group_of_protein,
        pair_group=group,
        pair_peptide=peptide,
        is_proteotypic=is_proteotypic,
        is_evidence=is_evidence,
        segmented_intensity=share,
        p1=share / np.bincount(group, np.nan_to_num(share), n_groups)[group],
        n_peptides=np.bincount(group[counts], minlength=n_groups),
        n_proteotypic=np.bincount(group[counts & is_proteotypic], minlength=n_groups),
        hi3=hi3,
        molar_fraction=hi3 / np.bincount(sample_of_group, np.nan_to_num(hi3))[sample_of_group],
        sample_of_group=sample_of_group,
    )


def mean_of_top(group: np.ndarray, value: np.ndarray, n_groups: int, is_late: np.ndarray | None = None) -> np.ndarray:
    """The mean of each group's three highest values. Those that are late count only where the others are too few."""
    count, total = np.zeros(n_groups), np.zeros(n_groups)
    known = ~np.isnan(value)
    for tier in (known,) if is_late is None or not is_late.any() else (known & ~is_late, known & is_late):
        own, negative = sorted_within(group[tier], -value[tier])
        sizes = np.bincount(own, minlength=n_groups)
        is_top = np.arange(len(own)) - (np.cumsum(sizes) - sizes - count)[own] < TOP
        total -= np.bincount(own[is_top], negative[is_top], n_groups)
        count += np.bincount(own[is_top], minlength=n_groups)
    return total / np.where(count > 0, count, np.nan)
