"""Hi3 with isoform segmentation. A peptide is written as its intensity and its proteins, which are letters."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ionrepo.science.amounts.hi3 import quantify


def all_proteins(peptides):
    return sorted({protein for _, proteins in peptides for protein in proteins})


def quantified(peptides):
    proteins = all_proteins(peptides)
    pairs = [(number, proteins.index(protein)) for number, (_, listed) in enumerate(peptides) for protein in listed]
    peptide, protein = np.array(pairs).T
    return quantify(np.array([intensity for intensity, _ in peptides], float), peptide, protein)


def members(peptides, amounts, group):
    return "".join(np.array(all_proteins(peptides))[amounts.group_of_protein == group])


def hi3_by_group(peptides):
    """Return the amount of each group that has one, by its members."""
    amounts = quantified(peptides)
    return {members(peptides, amounts, group): hi3 for group, hi3 in enumerate(amounts.hi3) if not np.isnan(hi3)}


def test_worked_example():
    peptides = [(100, "A"), (80, "A"), (60, "A"), (30, "B"), (20, "B"), (10, "B"), (200, "AB")]
    amounts = quantified(peptides)
    assert hi3_by_group(peptides) == pytest.approx({"A": 340 / 3, "B": 30})
    assert amounts.molar_fraction == pytest.approx([0.7907, 0.2093], abs=5e-5)
    assert amounts.segmented_intensity[~amounts.is_proteotypic] == pytest.approx([160, 40])
    assert amounts.p1[~amounts.is_proteotypic] == pytest.approx([0.4, 0.4])


@pytest.mark.parametrize(
    ("peptides", "expected"),
    [
        ([(10, "AB"), (20, "AB")], {"AB": 15}),
        ([(10, "A"), (20, "AB")], {"A": 15}),
        ([(10, "AB"), (20, "BC"), (30, "AC")], {"A": 18, "B": 12}),
        ([(30, "AB"), (30, "AB"), (6, "AC"), (6, "AC")], {"A": 22}),
        ([(30, "AB"), (10, "C"), (80, "ABC")], {"AB": 45, "C": 15}),
        ([(np.nan, "A"), (np.nan, "B"), (80, "AB")], {"A": 40, "B": 40}),
        ([(np.nan, "A"), (10, "B"), (80, "AB")], {"B": 45}),
    ],
    ids=["twins", "subset", "ring", "chain", "twins share", "no weights", "one weight"],
)
def test_grouping(peptides, expected):
    assert hi3_by_group(peptides) == pytest.approx(expected)


SAMPLES = st.lists(
    st.tuples(st.floats(1, 1e9), st.sets(st.sampled_from("ABCDEF"), min_size=1)), min_size=1, max_size=15
)


@given(SAMPLES)
def test_segmentation_conserves_each_peptides_intensity(peptides):
    amounts = quantified(peptides)
    shares = np.bincount(amounts.pair_peptide, np.nan_to_num(amounts.segmented_intensity))
    assert shares == pytest.approx([intensity for intensity, _ in peptides])


@given(SAMPLES)
def test_p1_and_molar_fractions_sum_to_one(peptides):
    amounts = quantified(peptides)
    sums = np.bincount(amounts.pair_group, np.nan_to_num(amounts.p1))
    assert sums[~np.isnan(amounts.hi3)] == pytest.approx([1] * len(hi3_by_group(peptides)))
    assert np.nansum(amounts.molar_fraction) == pytest.approx(1)


@given(SAMPLES, st.data())
def test_order_of_peptides_changes_nothing(peptides, data):
    assert hi3_by_group(data.draw(st.permutations(peptides))) == pytest.approx(hi3_by_group(peptides))


@given(SAMPLES)
def test_the_fewest_groups_explain_everything_and_hold_only_their_members_peptides(peptides):
    proteins = all_proteins(peptides)
    sizes_that_explain_all = [
        size
        for size in range(1, len(proteins) + 1)
        for chosen in combinations(proteins, size)
        if all(listed.intersection(chosen) for _, listed in peptides)
    ]
    assert len(hi3_by_group(peptides)) == min(sizes_that_explain_all)
    amounts = quantified(peptides)
    assert set(amounts.pair_peptide) == set(range(len(peptides)))
    for group, peptide in zip(amounts.pair_group, amounts.pair_peptide, strict=True):
        _, listed = peptides[peptide]
        assert set(members(peptides, amounts, group)) <= listed
