import re
from collections import defaultdict

import numpy as np
import pandas as pd
import pytest

from ionrepo.science.arrays.robust import group_medians, median
from ionrepo.science.ions.patterns import coverage, cross_validate, find_patterns, greedy_centres, similarities
from support.shared import real

MILK = "libraries/pdeep/00603_D01_P004608_B00D_A00_R1.plabel"
MALONYL = "libraries/pdeep/02330a_GG2_3991_04_PTM_TrainKit_Kmod_Malonyl_200fmol_3xHCD_R1.plabel"


def replicate_spectra(name):
    """A matrix for each precursor with 20 spectra or more."""
    found = defaultdict(list)
    for line in real(name).read_text().splitlines()[1:]:
        spec, peptide, modifications, ions = line.split("\t", 3)
        peaks = {ion: float(value) for ion, value in re.findall(r"([^\s;,]+),([^;]+);", ions)}
        if len(peaks) > 4:
            found[peptide, modifications, spec.split(".")[-3]].append(peaks)
    return [pd.DataFrame(own).fillna(0).to_numpy() for own in found.values() if len(own) >= 20]


@pytest.mark.parametrize(("name", "expected"), [(MILK, [0.83, 0.95, 1]), (MALONYL, [0.85, 0.98, 1])])
def test_coverage_by_one_two_and_four_patterns(name, expected):
    covered = [
        [coverage(own[greedy_centres(own, 0.8)[:count]], own, 0.8) > 0.99 for count in (1, 2, 4)]
        for own in replicate_spectra(name)
    ]
    print(len(covered), np.mean(covered, axis=0))
    assert np.mean(covered, axis=0) == pytest.approx(expected, abs=0.011)


@pytest.mark.parametrize("name", [MILK, MALONYL])
def test_patterns_cover_held_out_spectra_and_not_shuffled_ones(name):
    held_out, shuffled = np.mean([cross_validate(own) for own in replicate_spectra(name)], axis=0)
    print(held_out, shuffled)
    assert held_out > 0.99
    assert shuffled < 0.15


def test_a_further_pattern_needs_four_spectra():
    first, second = [90, 40, 3, 2, 1, 1], [1, 2, 3, 1, 60, 90]
    assert find_patterns(np.array([first] * 5 + [second] * 3, float)).member_of.tolist() == [0] * 5 + [-1] * 3
    assert find_patterns(np.array([second] * 4 + [first] * 5, float)).member_of.tolist() == [1] * 4 + [0] * 5


def test_an_ion_that_was_not_looked_for_is_not_absent():
    whole = np.array([[100.0, 3, 4, 5]])
    assert similarities(whole, np.array([[np.nan, 6, 8, 10], [0, 6, 8, 10], [1, 1, np.nan, np.nan]]))[
        0
    ] == pytest.approx([1, 0.0705, np.nan], abs=1e-4, nan_ok=True)


def test_medians_agree_with_numpy():
    values = np.random.default_rng(0).normal(size=(9, 12))
    values[values > 0.8] = np.nan
    assert median(values, 1) == pytest.approx(np.nanmedian(values, 1))
    assert group_medians(np.tile(np.arange(12), 9), values.ravel(), 13) == pytest.approx(
        [*np.nanmedian(values, 0), np.nan], nan_ok=True
    )
