"""Protein amounts by Hi3 with isoform segmentation.

Source: Thalassinos et al., J. Am. Soc. Mass Spectrom. 2012.

1. Group the proteins by parsimony. Only the groups that it keeps get an amount.
2. A group's weight is the mean of its (up to) three most intense proteotypic peptides; without any, of those that no
   other kept group has.
3. Split a shared peptide among its groups: share = intensity * the group's weight / the sum of their weights.
4. Hi3 is the mean of the group's top three, with shares and proteotypic peptides ranked together.
5. p1 = a peptide's share / the sum of its group's shares. P1 = a group's Hi3 / the sum of Hi3 in the sample.

In steps 2 and 4, PLGS's second-pass matches count only where the first pass found too few, as in PLGS's own Top3.

For example, A has peptides of 100, 80 and 60, B has 30, 20 and 10, and both contain one of 200. The weights 80 and 20
split it into 160 and 40. Hi3 is then 113.3 for A and 30 for B.
"""

from dataclasses import dataclass

import numpy as np

from ionrepo.science.amounts.parsimony import exclusive_pairs, group_proteins, kept_groups
from ionrepo.science.arrays.codes import distinct_pairs, n_codes, sorted_within, starts_of
from ionrepo.science.arrays.means import positive_or_nan

N_TOP_PEPTIDES = 3  # the number of peptides that make a Hi3


@dataclass(frozen=True)
class Amounts:
    """The protein groups of one or more samples, their peptides' shares, and their amounts."""

    group_of_protein: np.ndarray

    # An entry per pair of a group and a peptide that it contains. Shares are NaN where the group gets none.
    pair_group: np.ndarray
    pair_peptide: np.ndarray
    is_proteotypic: np.ndarray
    is_evidence: np.ndarray  # it is among the peptides that give the group its weight
    segmented_intensity: np.ndarray  # the group's share of the peptide
    p1: np.ndarray

    # An entry per group. Amounts are NaN for a group that parsimony does not keep.
    n_peptides: np.ndarray
    n_proteotypic: np.ndarray
    hi3: np.ndarray
    molar_fraction: np.ndarray  # P1
    sample_of_group: np.ndarray


def quantify(
    intensity: np.ndarray,
    peptide: np.ndarray,
    protein: np.ndarray,
    sample: np.ndarray | None = None,
    is_second_pass: np.ndarray | None = None,
) -> Amounts:
    """Return the protein groups with their Hi3, P1 and p1.

    `intensity` (NaN if not measured), `sample` and `is_second_pass` have an entry per peptide. `peptide` and `protein`
    are pairs that say which protein contains which peptide. To quantify several samples at once, give each sample
    peptides and proteins of its own, and say in `sample` whose each peptide is.
    """
    # Step 1. From here on, arrays have an entry per pair of a group and a peptide.
    group_of_protein = group_proteins(peptide, protein)
    n_groups = n_codes(group_of_protein)
    group, peptide = distinct_pairs(group_of_protein[protein], peptide)
    is_kept = kept_groups(peptide, group)[group]
    whole_intensity = positive_or_nan(intensity[peptide])
    if is_second_pass is not None:
        is_second_pass = is_second_pass[peptide]

    # Step 2.
    is_proteotypic = np.bincount(peptide)[peptide] == 1
    has_proteotypic = np.bincount(group, is_proteotypic, n_groups)[group] > 0
    is_evidence = np.where(has_proteotypic, is_proteotypic, exclusive_pairs(peptide, is_kept))
    group_weight = mean_of_top(group, np.where(is_evidence, whole_intensity, np.nan), n_groups, is_second_pass)

    # Steps 3 and 4.
    share = whole_intensity * _split_by_weight(peptide, np.nan_to_num(group_weight)[group], is_kept)
    has_share = ~np.isnan(share)
    hi3 = mean_of_top(group, share, n_groups, is_second_pass)

    # Step 5.
    p1 = share / np.bincount(group, np.nan_to_num(share), n_groups)[group]
    sample_of_group = np.zeros(n_groups, int)
    if sample is not None:
        sample_of_group[group] = sample[peptide]
    molar_fraction = hi3 / np.bincount(sample_of_group, np.nan_to_num(hi3))[sample_of_group]

    return Amounts(
        group_of_protein=group_of_protein,
        pair_group=group,
        pair_peptide=peptide,
        is_proteotypic=is_proteotypic,
        is_evidence=is_evidence,
        segmented_intensity=share,
        p1=p1,
        n_peptides=np.bincount(group[has_share], minlength=n_groups),
        n_proteotypic=np.bincount(group[has_share & is_proteotypic], minlength=n_groups),
        hi3=hi3,
        molar_fraction=molar_fraction,
        sample_of_group=sample_of_group,
    )


def _split_by_weight(peptide: np.ndarray, weight: np.ndarray, is_kept: np.ndarray) -> np.ndarray:
    """Return for each pair the fraction of the peptide that goes to the group; NaN where it gets none."""
    # Where none of a peptide's groups has a measured peptide of its own, the kept ones share evenly.
    has_weighted_group = np.bincount(peptide, weight)[peptide] > 0
    weight = np.where(has_weighted_group, weight, is_kept)
    return np.where(weight > 0, weight / np.bincount(peptide, weight)[peptide], np.nan)


def mean_of_top(
    group: np.ndarray, values: np.ndarray, n_groups: int, is_second_pass: np.ndarray | None = None
) -> np.ndarray:
    """Return the mean of each group's (up to) three highest values; NaN for a group without any.

    Second-pass values only fill the places that the others leave open.
    """
    is_known = ~np.isnan(values)
    if is_second_pass is None or not is_second_pass.any():
        passes = [is_known]
    else:
        passes = [is_known & ~is_second_pass, is_known & is_second_pass]
    n_taken = np.zeros(n_groups)
    total = np.zeros(n_groups)
    for is_in_pass in passes:
        sorted_group, negated = sorted_within(group[is_in_pass], -values[is_in_pass])  # the highest comes first
        first_row = starts_of(np.bincount(sorted_group, minlength=n_groups))
        rank = np.arange(len(sorted_group)) - (first_row - n_taken)[sorted_group]
        is_top = rank < N_TOP_PEPTIDES
        total -= np.bincount(sorted_group[is_top], negated[is_top], n_groups)
        n_taken += np.bincount(sorted_group[is_top], minlength=n_groups)
    return total / positive_or_nan(n_taken)
