import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyteomics import parser
from scipy.stats import binom

from ionrepo.science.chemistry.digestion import Placement, digest
from ionrepo.science.chemistry.fragment_ion_arrays import backbone_ions
from ionrepo.science.chemistry.peptidoforms import parse
from ionrepo.science.search import andromeda, candidates
from ionrepo.science.search.features import envelopes, find_features
from ionrepo.science.search.spectrum_hits import ranked_peaks
from ionrepo.science.spectra.scans import Scan, Tolerance
from support.spectra import envelope


@given(st.lists(st.text("AKRPX", min_size=1, max_size=30), min_size=1, max_size=3), st.integers(0, 2))
def test_digestion_is_that_of_pyteomics(proteins, missed):
    cut = digest(proteins, "trypsin", missed, 2, 12)
    ours = {
        (protein, cut.text[start : start + size])
        for protein, start, size in zip(cut.protein, cut.start, cut.length, strict=True)
    }
    theirs = {
        (at, own) for at, text in enumerate(proteins) for own in parser.cleave(text, "[KR](?!P)", missed, regex=True)
    }
    assert ours == {(at, own) for at, own in theirs if 2 <= len(own) <= 12 and "X" not in own}


def searched(proteins, peptide, mzs, variable=(), known=(), charge=1):
    placed = tuple(map(Placement.parse, variable))
    built = candidates.build(
        digest(proteins, "trypsin", 0, 5, 50), known, (Placement.parse("Carbamidomethyl@C"),), placed, 3
    )
    peaks, _ = ranked_peaks(Scan(1, np.sort(mzs), np.ones(len(mzs))), Tolerance(20))
    best, mass = andromeda.Best.empty(), parse(peptide).mass
    n_tried = andromeda.search(built.index, peaks, mass - 0.005, mass + 0.005, charge, andromeda.score_table(), best)
    number, combination, is_decoy, *sites = best.identity[best.score.argmax()].tolist()
    found = built.peptide(number, combination, sites)
    return (candidates.decoy_of(found) if is_decoy else found).proforma, is_decoy, best.score.max(), n_tried


def test_a_score_worked_by_hand():
    """Four of the ten ions are there, each alone in its 100 m/z, and no residue loses water or ammonia.

    Doubly charged, nine more lie within the spectrum's range."""
    names, mzs = backbone_ions(parse("AVGFLW"), 1)
    peaks = [50, *(mzs[names.index(name)] for name in ("y1", "y2", "y3", "y5")), 2000]
    assert searched(["AVGFLW"], "AVGFLW", peaks)[2] == pytest.approx(-10 * np.log10(binom.sf(3, 10, 0.01)))
    assert searched(["AVGFLW"], "AVGFLW", peaks, charge=2)[2] == pytest.approx(-10 * np.log10(binom.sf(3, 19, 0.01)))


def test_every_placing_of_modifications_is_tried():
    variable = ["Phospho@ST", "Oxidation@M", "Acetyl@protein-N-term"]
    for first, second in itertools.combinations([1, 3, 6], 2):
        residues = [own + "[UNIMOD:21]" * (at in (first, second)) for at, own in enumerate("ASGTCMSK")]
        text = "[UNIMOD:1]-" + "".join(residues).replace("C", "C[UNIMOD:4]")
        found, is_decoy, _, n_tried = searched(["MASGTCMSKAAK"], text, backbone_ions(parse(text), 1)[1], variable)
        assert (found, is_decoy, n_tried) == (text, 0, 3)
    assert searched(["GGKASGTCMSK"], text, [100.0], variable)[3] == 0


def test_a_decoy_is_reversed_inside_and_yields_to_an_equal_target():
    peaks = backbone_ions(parse("AM[Oxidation]FGVK"), 1)[1]
    assert searched(["AVGFMK"], "AM[Oxidation]FGVK", peaks, ["Oxidation@M"])[:2] == ("AM[UNIMOD:35]FGVK", 1)
    assert searched(["AVGFMK"], "AM[Oxidation]FGVK", peaks, ["Oxidation@M"], ["AM[UNIMOD:35]FGVK"])[1] == 0


def test_features_of_two_overlapping_peptides():
    heights = [0, 1, 4, 1, 0, 0]
    scans = [
        sorted(envelope("LVNELTEFAK", 2, 100 * own) + envelope("LVNELTEFAKAEFVEV", 3, 50) + [(582.0, 7)])
        for own in heights
    ]
    per_scan = [envelopes(*np.array([peak for peak in own if peak[1]]).T.copy()) for own in scans]
    first, second = find_features(np.arange(6) / 60, per_scan).itertuples()
    assert (first.charge, second.charge, first.rt_min, first.start_min, first.end_min) == (2, 3, 2 / 60, 0, 4 / 60)
    assert first.mz == pytest.approx(582.31897, abs=1e-4)
    assert first.area == pytest.approx(6 * sum(height for _, height in envelope("LVNELTEFAK", 2, 100)))
