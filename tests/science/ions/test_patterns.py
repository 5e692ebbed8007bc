"""Fragmentation patterns, on real replicate spectra and on small cases."""

import re
from collections import defaultdict
from functools import cache

import numpy as np
import pandas as pd
import pytest

from ionrepo.science.ions.patterns import coverage, cross_validate, find_patterns, greedy_centres, similarities
from support.shared import real

MILK = "libraries/pdeep/00603_D01_P004608_B00D_A00_R1.plabel"
MALONYL = "libraries/pdeep/02330a_GG2_3991_04_PTM_TrainKit_Kmod_Malonyl_200fmol_3xHCD_R1.plabel"


@cache
def replicate_spectra(name):
    """Return a matrix of spectra x ions for each precursor with 20 spectra or more."""
    spectra_by_precursor = defaultdict(list)
    for line in real(name).read_text().splitlines()[1:]:
        title, peptide, modifications, ions = line.split("\t", 3)
        charge = title.split(".")[-3]
        peaks = {ion: float(intensity) for ion, intensity in re.findall(r"([^\s;,]+),([^;]+);", ions)}
        if len(peaks) > 4:
            spectra_by_precursor[peptide, modifications, charge].append(peaks)
    return [
        pd.DataFrame(spectra).fillna(0).to_numpy() for spectra in spectra_by_precursor.values() if len(spectra) >= 20
    ]


@pytest.mark.parametrize(("name", "expected"), [(MILK, [0.83, 0.95, 1]), (MALONYL, [0.85, 0.98, 1])])
def test_coverage_by_one_two_and_four_patterns(name, expected):
    is_covered = []
    for spectra in replicate_spectra(name):
        patterns = spectra[greedy_centres(spectra, threshold=0.8)]
        is_covered.append([coverage(patterns[:count], spectra, threshold=0.8) > 0.99 for count in (1, 2, 4)])
    print(len(is_covered), np.mean(is_covered, axis=0))
    assert np.mean(is_covered, axis=0) == pytest.approx(expected, abs=0.011)


@pytest.mark.parametrize("name", [MILK, MALONYL])
def test_patterns_cover_held_out_spectra_and_not_shuffled_ones(name):
    held_out, shuffled = np.mean([cross_validate(spectra) for spectra in replicate_spectra(name)], axis=0)
    print(held_out, shuffled)
    assert held_out > 0.99
    assert shuffled < 0.15


def test_a_further_pattern_needs_four_spectra():
    first = [90, 40, 3, 2, 1, 1]
    second = [1, 2, 3, 1, 60, 90]
    assert find_patterns(np.array([first] * 5 + [second] * 3, float)).member_of.tolist() == [0] * 5 + [-1] * 3
    assert find_patterns(np.array([second] * 4 + [first] * 5, float)).member_of.tolist() == [1] * 4 + [0] * 5


def test_an_ion_that_was_not_looked_for_is_not_absent():
    whole = np.array([[100.0, 3, 4, 5]])
    not_looked_for = [np.nan, 6, 8, 10]
    absent = [0, 6, 8, 10]
    too_few_shared = [1, 1, np.nan, np.nan]
    (cosines,) = similarities(whole, np.array([not_looked_for, absent, too_few_shared]))
    assert cosines == pytest.approx([1, 0.0705, np.nan], abs=1e-4, nan_ok=True)
