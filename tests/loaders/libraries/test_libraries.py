import pandas as pd
import pytest

import ionrepo
from support.shared import real
from support.tables import MOUSE, assert_same_content, content, spectrum, write

MSP = """\
Name: ACM(O)K/2
Comment: Parent=263.1 Mods=2/1,C,Carbamidomethyl/2,M,Oxidation Protein="sp|P1|ONE_MOUSE A protein" iRT=12.5
Num peaks: 4
147.11\t100\t"y1/0.01,b9/0.3 2/2"
148.11\t9\t"y1i/0.01"
200.00\t7\t"?"
276.14\t300\t"y2-18/0.00"

Name: PEPTIDEK/2
Num peaks: 2
227.1026 30; 500.0 10
"""


def test_one_entry_in_full_and_one_named_by_its_masses(repo, tmp_path):
    (tmp_path / "small.msp").write_text(MSP)
    repo.upload(tmp_path / "small.msp", library=True)
    spectra = repo.sql("SELECT peptidoform, ion, f2, proteins, library_rt FROM reference_spectra ORDER BY 1, 2")
    modified = "AC[UNIMOD:4]M[UNIMOD:35]K"
    assert spectra.fillna({"proteins": "", "library_rt": 0}).values.tolist() == [
        [modified, "y1", 0.25, "P1", 12.5],
        [modified, "y2-H2O", 0.75, "P1", 12.5],
        ["PEPTIDEK", "b2", 1, "", 0],
    ]


def test_a_library_is_no_run_and_no_replicate(repo, tmp_path):
    repo.upload(write(tmp_path / "a.tsv", spectrum(ions={"b2": 1})), **MOUSE)
    before = content(repo, ["precursors", "fragments"])
    stats = repo.stats()
    (tmp_path / "small.msp").write_text(MSP)
    with pytest.raises(ionrepo.InputError, match=r"is a spectral library.*library=True"):
        repo.upload(tmp_path / "small.msp", **MOUSE)
    with pytest.raises(ionrepo.InputError, match="is no library"):
        repo.upload(tmp_path / "a.tsv", library=True)
    for dry_run, status in [(True, "would load"), (False, "loaded"), (False, "unchanged")]:
        assert repo.upload(tmp_path / "small.msp", library=True, dry_run=dry_run)["status"].tolist() == [status]
    assert_same_content(before, content(repo, ["precursors", "fragments"]))
    assert repo.stats().equals(stats)
    assert repo.ionmap("P1")["n_runs"].tolist() == [1]

    (tmp_path / "small.msp").write_text(MSP.replace("300", "200"))
    with pytest.raises(ionrepo.ConflictError, match=r"Another library is stored as 'small'.*`replace=True`"):
        repo.upload(tmp_path / "small.msp", library=True)
    assert repo.upload(tmp_path / "small.msp", library=True, replace=True)["status"][0] == "replaced"
    assert len(repo.remove_library("small")) == 1
    assert repo.sql("TABLE reference_spectra").empty


def test_a_library_cut_short_stores_nothing(repo, tmp_path):
    (tmp_path / "small.msp").write_text(MSP.removesuffix("; 500.0 10\n"))
    with pytest.raises(ionrepo.InputError, match="row 9: this spectrum has 1 peaks"):
        repo.upload(tmp_path / "small.msp", library=True)
    assert repo.libraries().empty


def write_libraries(folder, texts):
    for name, text in texts.items():
        (folder / name).write_text(text)
    return [folder / name for name in texts]


@pytest.mark.parametrize("position", [0, 1, 2])
def test_a_library_cut_short_stops_no_other(repo, tmp_path, position):
    files = write_libraries(tmp_path, {"a.msp": MSP, "b.msp": MSP.replace("300", "200")})
    (tmp_path / "cut.msp").write_text(MSP.removesuffix("; 500.0 10\n"))
    files.insert(position, tmp_path / "cut.msp")
    with pytest.raises(ionrepo.InputError, match="1 of 3 files could not be loaded") as raised:
        # The repository has no entry for this organism, so each library's transaction must add one.
        repo.upload(files, library=True, organism=60711)
    _, refusal, *other_lines = str(raised.value).splitlines()
    assert refusal.startswith("cut.msp: not loaded. ")
    assert "row 9: this spectrum has 1 peaks" in refusal
    assert other_lines == ["a.msp: loaded (precursors: 2).", "b.msp: loaded (precursors: 2)."]
    assert sorted(repo.libraries()["library"]) == ["a", "b"]


def test_a_library_whose_name_is_taken_stops_no_other(repo, tmp_path):
    repo.upload(write_libraries(tmp_path, {"a.msp": MSP}), library=True)
    files = write_libraries(tmp_path, {"a.msp": MSP.replace("300", "200"), "b.msp": MSP.replace("300", "100")})
    with pytest.raises(ionrepo.ConflictError, match=r"a\.msp: not loaded\. Another .*\nb\.msp: would load"):
        repo.upload(files, library=True, dry_run=True)
    assert repo.libraries()["library"].tolist() == ["a"]
    with pytest.raises(ionrepo.ConflictError, match=r"a\.msp: not loaded\. Another .*\nb\.msp: loaded"):
        repo.upload(files, library=True)
    assert sorted(repo.libraries()["library"]) == ["a", "b"]


def test_an_openswath_library_gets_its_losses_from_the_masses(repo, tmp_path):
    common = {"PrecursorMz": 464.7347, "ModifiedPeptideSequence": "PEPTIDEK", "PrecursorCharge": 2, "ProteinId": "P1"}
    common |= {"FragmentType": "y", "FragmentSeriesNumber": 3, "ProductCharge": 1, "LibraryIntensity": 5, "Decoy": 0}
    repo.upload(write(tmp_path / "lib.tsv", [common | {"ProductMz": mz} for mz in (391.1823, 373.1718)]), library=True)
    assert sorted(repo.sql("TABLE reference_spectra")["ion"]) == ["y3", "y3-H2O"]


@pytest.mark.parametrize("name", ["human_serum.head.spectronaut", "phl004_canonical_sall_pv_plasma.head.diann"])
def test_a_table_and_its_mzspeclib_give_the_same_spectra(repo, name):
    table = real(f"libraries/mzspeclib/{name}.tsv")
    repo.upload(table, real(f"libraries/mzspeclib/{name}.mzSpecLib.txt"), library=True)
    spectra = repo.sql("TABLE reference_spectra")
    f2_by_library = spectra.pivot(index=["peptidoform", "charge", "ion"], columns="library", values="f2")
    assert f2_by_library.shape == (len(pd.read_csv(table, sep="\t")), 2)
    assert f2_by_library.iloc[:, 0].tolist() == pytest.approx(f2_by_library.iloc[:, 1].tolist())


@pytest.mark.parametrize(
    ("name", "n_precursors", "example"),
    [
        ("libraries/nist-bsa_consensus.msp.gz", 725, "AADDKEAC[UNIMOD:4]FAVEGPK"),
        ("libraries/cho_uniq_short.msp", 67, "AAAAC[UNIMOD:4]ALTPGPLADLAAR"),
        ("libraries/small_proteome_spectrast.sptxt", 4, "YLRDVNC[UNIMOD:4]PFK"),
        ("libraries/HumanPlasma_2012-08_all.selected_head.sptxt", 3, "AAFIC[UNIMOD:106]PGSSR"),
        ("libraries/mzspeclib/fetal_brain_tiny_consensus_td.mzSpecLib.txt", 5, "FAC[UNIMOD:4]HSASLTVR"),
        ("dia/diann/timstof_3runs_fraginfo/dia_library.tsv.gz", 3010, "AAATTAQEYLK"),
    ],
)
def test_real_libraries(repo, name, n_precursors, example):
    assert repo.upload(real(name), library=True)["n_precursors"][0] == n_precursors
    query = "SELECT sum(f2) AS total FROM reference_spectra WHERE peptidoform = %s GROUP BY charge"
    assert repo.sql(query, [example])["total"][0] == pytest.approx(1)
