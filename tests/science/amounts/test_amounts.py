from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ionrepo.science.amounts.hi3 import quantify


def amounts(peptides):
    """From (intensity, proteins as letters)."""
    pairs = [(number, letter) for number, (_, letters) in enumerate(peptides) for letter in letters]
    letters = sorted({letter for _, letter in pairs})
    found = quantify(
        np.array([intensity for intensity, _ in peptides], float),
        np.array([number for number, _ in pairs]),
        np.array([letters.index(letter) for _, letter in pairs]),
    )
    groups = range(len(found.hi3))
    names = ["".join(np.array(letters)[found.group_of_protein == group]) for group in groups]
    return found, {name: hi3 for name, hi3 in zip(names, found.hi3, strict=True) if not np.isnan(hi3)}


def test_worked_example():
    found, hi3 = amounts([(100, "A"), (80, "A"), (60, "A"), (30, "B"), (20, "B"), (10, "B"), (200, "AB")])
    assert hi3 == pytest.approx({"A": 340 / 3, "B": 30})
    assert found.molar_fraction == pytest.approx([0.7907, 0.2093], abs=5e-5)
    assert found.segmented_intensity[~found.is_proteotypic] == pytest.approx([160, 40])
    assert found.p1[~found.is_proteotypic] == pytest.approx([0.4, 0.4])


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
    assert amounts(peptides)[1] == pytest.approx(expected)


samples = st.lists(
    st.tuples(st.floats(1, 1e9), st.sets(st.sampled_from("ABCDEF"), min_size=1)), min_size=1, max_size=15
)


@given(samples)
def test_segmentation_conserves_each_peptides_intensity(peptides):
    found, _ = amounts(peptides)
    shares = np.bincount(found.pair_peptide, np.nan_to_num(found.segmented_intensity))
    assert shares == pytest.approx([intensity for intensity, _ in peptides])


@given(samples)
def test_p1_and_molar_fractions_sum_to_one(peptides):
    found, hi3 = amounts(peptides)
    sums = np.bincount(found.pair_group, np.nan_to_num(found.p1))
    assert sums[~np.isnan(found.hi3)] == pytest.approx([1] * len(hi3))
    assert np.nansum(found.molar_fraction) == pytest.approx(1)


@given(samples, st.data())
def test_order_of_peptides_changes_nothing(peptides, data):
    assert amounts(data.draw(st.permutations(peptides)))[1] == pytest.approx(amounts(peptides)[1])


@given(samples)
def test_the_fewest_groups_explain_everything_and_hold_only_their_members_peptides(peptides):
    found, hi3 = amounts(peptides)
    letters = sorted(set().union(*(own for _, own in peptides)))
    covers = (own for size in range(7) for own in combinations(letters, size) if all(p & set(own) for _, p in peptides))
    assert len(hi3) == len(next(covers))
    for group, peptide in zip(found.pair_group, found.pair_peptide, strict=True):
        assert set(np.array(letters)[found.group_of_protein == group]) <= peptides[peptide][1]
