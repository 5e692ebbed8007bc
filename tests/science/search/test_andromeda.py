import itertools
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyteomics import parser
from scipy.stats import binom

from ionrepo.science.chemistry.digestion import Placement, digest
from ionrepo.science.chemistry.fragment_ion_arrays import backbone_ions
from ionrepo.science.chemistry.notation import parse_peptide
from ionrepo.science.search import andromeda, candidates
from ionrepo.science.search.features import find_features, isotope_envelopes
from ionrepo.science.search.spectrum_hits import ranked_peaks
from ionrepo.science.spectra.scans import Scan, Tolerance
from support.spectra import envelope


@given(st.lists(st.text("AKRPX", min_size=1, max_size=30), min_size=1, max_size=3), st.integers(0, 2))
def test_digestion_is_that_of_pyteomics(proteins, missed):
    digested = digest(proteins, "trypsin", missed, 2, 12)
    ours = set(zip(digested.protein, digested.sequences(), strict=True))
    theirs = {
        (number, peptide)
        for number, protein in enumerate(proteins)
        for peptide in parser.cleave(protein, "[KR](?!P)", missed, regex=True)
        if 2 <= len(peptide) <= 12 and "X" not in peptide
    }
    assert ours == theirs


class Winner(NamedTuple):
    peptidoform: str
    is_decoy: bool
    score: float
    n_tried: int


def searched(proteins, peptide, mzs, variable=(), known=(), charge=1):
    """Return the best of the candidates that have the peptide's mass, for a spectrum of equally high peaks."""
    indexed = candidates.index_candidates(
        digest(proteins, "trypsin", 0, 5, 50),
        known,
        fixed=(Placement.parse("Carbamidomethyl@C"),),
        variable=tuple(map(Placement.parse, variable)),
        most_variable=3,
    )
    peaks, _ = ranked_peaks(Scan(1, np.sort(mzs), np.ones(len(mzs))), Tolerance(ppm=20))
    best = andromeda.Best.empty()
    mass = parse_peptide(peptide).mass
    n_tried = andromeda.score_candidates(
        indexed.index, peaks, mass - 0.005, mass + 0.005, charge, andromeda.score_table(), best
    )
    number, combination, is_decoy, *sites = best.identity[best.score.argmax()].tolist()
    target = indexed.peptide(number, combination, sites)
    winner = candidates.decoy_of(target) if is_decoy else target
    return Winner(peptidoform=winner.proforma, is_decoy=bool(is_decoy), score=best.score.max(), n_tried=n_tried)


def test_a_score_worked_by_hand():
    """Four of the ten ions are there, each alone in its 100 m/z, and no residue loses water or ammonia.

    Doubly charged, nine more lie within the spectrum's range."""
    names, mzs = backbone_ions(parse_peptide("AVGFLW"), 1)
    peaks = [50, *(mzs[names.index(name)] for name in ("y1", "y2", "y3", "y5")), 2000]
    assert searched(["AVGFLW"], "AVGFLW", peaks).score == pytest.approx(-10 * np.log10(binom.sf(3, 10, 0.01)))
    assert searched(["AVGFLW"], "AVGFLW", peaks, charge=2).score == pytest.approx(-10 * np.log10(binom.sf(3, 19, 0.01)))


def test_every_placing_of_modifications_is_tried():
    variable = ["Phospho@ST", "Oxidation@M", "Acetyl@protein-N-term"]
    for phosphorylated in itertools.combinations([1, 3, 6], 2):
        residues = ["A", "S", "G", "T", "C[UNIMOD:4]", "M", "S", "K"]
        for position in phosphorylated:
            residues[position] += "[UNIMOD:21]"
        peptidoform = "[UNIMOD:1]-" + "".join(residues)
        winner = searched(["MASGTCMSKAAK"], peptidoform, backbone_ions(parse_peptide(peptidoform), 1)[1], variable)
        assert (winner.peptidoform, winner.is_decoy, winner.n_tried) == (peptidoform, False, 3)
    assert searched(["GGKASGTCMSK"], peptidoform, [100.0], variable).n_tried == 0  # it does not start that protein


def test_a_decoy_is_reversed_inside_and_yields_to_an_equal_target():
    decoy = "AM[UNIMOD:35]FGVK"
    peaks = backbone_ions(parse_peptide(decoy), 1)[1]
    winner = searched(["AVGFMK"], decoy, peaks, ["Oxidation@M"])
    assert (winner.peptidoform, winner.is_decoy) == (decoy, True)
    winner = searched(["AVGFMK"], decoy, peaks, ["Oxidation@M"], known=[decoy])
    assert (winner.peptidoform, winner.is_decoy) == (decoy, False)


def test_features_of_two_overlapping_peptides():
    """The first peptide elutes in three of six scans. The second, and a stray peak, are in all."""
    envelopes_by_scan = []
    for height in [0, 100, 400, 100, 0, 0]:
        peaks = [*envelope("LVNELTEFAKAEFVEV", 3, 50), (582.0, 7)]
        if height:
            peaks += envelope("LVNELTEFAK", 2, height)
        mz, intensity = np.array(sorted(peaks)).T.copy()
        envelopes_by_scan.append(isotope_envelopes(mz, intensity))
    first, second = find_features(np.arange(6) / 60, envelopes_by_scan).itertuples()
    assert (first.charge, second.charge) == (2, 3)
    assert (first.start_min, first.rt_min, first.end_min) == (0, 2 / 60, 4 / 60)
    assert first.mz == pytest.approx(582.31897, abs=1e-4)
    assert first.area == pytest.approx(6 * sum(height for _, height in envelope("LVNELTEFAK", 2, 100)))
