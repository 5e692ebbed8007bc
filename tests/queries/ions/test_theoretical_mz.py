"""Maps, spectra and lists of precursors give the m/z of the exports, beside those that the tools reported."""

import math
from collections import Counter

import pandas as pd
import pytest

from ionrepo.queries.exports.transitions import map_entries
from ionrepo.queries.ions.ionmap import protein_maps
from ionrepo.queries.ions.map_rules import MapOptions
from ionrepo.queries.ions.precursors import peptide_precursors
from ionrepo.queries.ions.theoretical_mz import theoretical_precursor_mz
from support.tables import MOUSE, spectrum, write

pytestmark = pytest.mark.filterwarnings("ignore::ionrepo.IonrepoWarning")
THEORETICAL = ["theoretical_precursor_mz", "theoretical_fragment_mz"]


def precursors_of(repo, peptide):
    with repo._asking({}) as (db, run_ids):
        return pd.DataFrame(peptide_precursors(db, peptide, run_ids))


def test_albumins_peptide_has_both_values_everywhere(timstof):
    peptide = "VHTECCHGDLLECADDR/2"
    ion_map = timstof.ionmap(peptide=peptide)
    consensus = timstof.spectrum(peptide)
    per_run = timstof.spectrum(peptide, per_run=True)
    precursors = precursors_of(timstof, peptide)
    for table in (ion_map, consensus, precursors):
        assert set(table["precursor_mz"].round(4)) == {1043.9321}
    for table in (ion_map, consensus, per_run, precursors):
        assert set(table["theoretical_precursor_mz"].round(4)) == {1043.9224}
    assert precursors.columns[-1] == "theoretical_precursor_mz"
    fragment_mzs = consensus.set_index("ion")["theoretical_fragment_mz"]
    for table in (ion_map, consensus, per_run):
        assert list(table.columns[-2:]) == THEORETICAL
        assert table["theoretical_fragment_mz"].tolist() == fragment_mzs[table["ion"]].tolist()


def test_they_are_the_exports_values_to_the_last_bit(timstof):
    options = MapOptions(peptides=100, fragments=12, companions=1, losses=True, modified=True)
    with timstof._asking({}) as (db, run_ids):
        ions = protein_maps(db, ["P02768", "P08238"], run_ids, options)
        entries = map_entries(db, ions, run_ids, Counter())
    exported = entries.peaks.merge(
        entries.precursors, left_on="entry", right_index=True, suffixes=("_ion", "_precursor")
    )
    both = exported.merge(pd.DataFrame(ions), on=["peptidoform", "charge", "ion"])
    assert len(both) >= len(exported) > 200
    assert both["theoretical_precursor_mz"].tolist() == both["mz_precursor"].tolist()
    assert both["theoretical_fragment_mz"].tolist() == both["mz_ion"].tolist()


@pytest.fixture(scope="module")
def labelled(loaded, tmp_path_factory):
    rows = spectrum(peptide="AK[mystery]DEFGHK")
    rows += spectrum(peptide="AAC[Carbamidomethyl]LLPK", channel="heavy")
    rows += spectrum(peptide="PEPTIDEK[Label:13C(6)15N(2)]", channel="heavy")
    return loaded(write(tmp_path_factory.mktemp("labelled") / "a.tsv", rows), **MOUSE)


@pytest.mark.parametrize("peptide", ["AKDEFGHK", "AACLLPK"])
def test_an_unknown_modification_or_label_has_none(labelled, peptide):
    tables = [labelled.ionmap(peptide=peptide), labelled.spectrum(peptide), labelled.spectrum(peptide, per_run=True)]
    for table in tables:
        assert table[THEORETICAL].isna().values.tolist() == [[True, True]]
    assert precursors_of(labelled, peptide)["theoretical_precursor_mz"].tolist() == [None]


def test_a_heavy_ion_never_gets_the_light_mz(repo, tmp_path):
    ions = {"y5": 5, "b3": 4, "y2": 3}
    rows = [row for channel in ("light", "heavy") for row in spectrum(ions=ions, channel=channel)]
    rows += spectrum(peptide="PEPTIDEK[Label:13C(6)15N(2)]", ions=ions, channel="heavy")
    repo.upload(write(tmp_path / "a.tsv", rows), **MOUSE)
    spectra = [repo.spectrum("PEPTIDEK"), repo.spectrum("PEPTIDEK", per_run=True)]
    for table in (*spectra, repo.ionmap(peptide="PEPTIDEK")):
        y2 = table[table["ion"] == "y2"].sort_values(["peptidoform", "channel"])
        assert y2["channel"].fillna("light").tolist() == ["heavy", "light", "heavy"]
        assert y2["fragment_mz"].tolist() == pytest.approx([math.nan, 276.1554, 284.1696], abs=1e-4, nan_ok=True)
    for table in spectra:
        assert table["ion"].tolist() == ["y2", "b3", "y5"] * 3


def test_a_label_that_the_peptide_shows_is_counted(labelled):
    (y3,) = labelled.ionmap(peptide="PEPTIDEK")[THEORETICAL].values.tolist()
    assert y3 == pytest.approx([464.7347 + 8.0142 / 2, 391.1823 + 8.0142], abs=1e-3)


@pytest.mark.parametrize(("excess_da", "is_given"), [(0.02, True), (1.003, True), (0.5, False), (57.021, False)])
def test_a_name_that_the_reported_mz_contradicts_has_none(excess_da, is_given):
    computed = theoretical_precursor_mz("PEPTIDEK", 2, "", reported_mz=464.7347 + excess_da / 2)
    assert computed == (pytest.approx(464.7347, abs=1e-4) if is_given else None)
