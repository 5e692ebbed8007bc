import gzip
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest

import ionrepo
from ionrepo.loaders.scans.files import read_scans
from ionrepo.loaders.sources.files import one_source
from ionrepo.science.chemistry.masses import mz
from ionrepo.science.chemistry.peptidoforms import parse
from support import command
from support.shared import real
from support.spectra import (
    entrapment_fasta,
    envelope,
    library_rows,
    peaks_of,
    peptides,
    write_fasta,
    write_mgf,
    write_mzml,
)
from support.tables import MOUSE, write

PEPTIDES = peptides(3000)


def doubly(text):
    return mz(parse(text).mass, 2)


def write_chimeras(path, pairs, seed):
    """A simulated run, 8 ppm off, in which each spectrum holds two peptides."""
    random, scans = np.random.default_rng(seed), []
    for minute, (one, other) in enumerate(pairs):
        survey = envelope(one, 2, 9000, 8) + envelope(other, 2, 3000, 8)
        mixed = peaks_of(one, random) + peaks_of(other, random, 0.3)
        scans += [(minute, survey), (minute + 0.3, mixed, doubly(one) * 1.000008, 2), (minute + 0.5, survey)]
    return write_mzml(path, scans)


@pytest.fixture(scope="module")
def chimeras(tmp_path_factory):
    """Neither the stated nor the secondary matches would be enough for 1% by themselves."""
    folder, ordered = tmp_path_factory.mktemp("search"), sorted(PEPTIDES, key=doubly)
    pairs = [(one, next(own for own in ordered if doubly(own) > doubly(one) + 0.2)) for one in ordered[500:2500:28]]
    pairs = [(one, other) for one, other in pairs if doubly(other) < doubly(one) + 2]
    pairs = [
        (one, other) for one, other in pairs if 0.015 < (doubly(other) - doubly(one)) % 0.5017 < 0.487
    ]  # no shared isotope peak
    assert 50 <= len(pairs) < 100
    return write_chimeras(folder / "mixed.mzML", pairs, 0), write_fasta(folder / "all.fasta", PEPTIDES), pairs


def searched(repo, *spectra, **options):
    """The table, and all warnings as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ionrepo.IonrepoWarning)
        return repo.search(*spectra, **options), " ".join(str(own.message) for own in caught)


@pytest.mark.parametrize("chimeric", ["clone", "subtract", "off"])
def test_both_peptides_are_found_and_the_mass_recalibrated(repo, chimeras, chimeric):
    run, fasta, pairs = chimeras
    found, said = searched(repo, run, fasta=fasta, chimeric=chimeric, max_q=0.02 if chimeric == "off" else 0.01)
    assert "ppm" not in said and "DIA" not in said
    assert found["sequence"].tolist() == [own for pair in pairs for own in pair[: 1 if chimeric == "off" else 2]]
    assert found["is_secondary"].sum() == len(found) - len(pairs)
    assert found["mass_error_ppm"].abs().max() < 0.5


def test_the_command_uploads_and_the_run_then_helps_others_but_not_itself(repo, chimeras, tmp_path):
    run, fasta, pairs = chimeras
    arguments = ("--upload", "--organism", "mouse", "--tissue", "liver", "--pin", tmp_path / "a.pin", "--db", repo.url)
    assert len(command.ask("search", run, "--fasta", fasta, *arguments)) == 2 * len(pairs)
    stored = repo.runs().iloc[0]
    assert stored[["run", "software", "acquisition", "quantity_basis", "n_precursors"]].tolist() == [
        "mixed",
        "ionrepo",
        "DDA",
        "ms1",
        2 * len(pairs),
    ]
    areas = repo.sql("SELECT sequence, ms1_intensity FROM precursors").set_index("sequence")["ms1_intensity"]
    assert [areas[one] / areas[other] for one, other in pairs] == pytest.approx([3] * len(pairs), rel=0.02)
    head, *rows = (row.split("\t") for row in (tmp_path / "a.pin").read_text().splitlines())
    assert (head[:3], head[-2:], rows[0][len(head) - 2]) == (
        ["SpecId", "Label", "ScanNr"],
        ["Peptide", "Proteins"],
        f"-.{pairs[0][0]}.-",
    )
    assert np.isfinite([list(map(float, row[1 : len(head) - 2])) for row in rows]).all()
    with pytest.raises(ionrepo.NotFoundError, match="no peptides to search for"):
        repo.search(run)
    found = repo.search(write_chimeras(tmp_path / "again.mzML", pairs, 1), upload=True, **MOUSE)
    assert len(found) == 2 * len(pairs) and found["dot_product"].median() > 0.7
    assert [own["searched_with_repository"] for own in repo.runs().sort_values("run_id")["attributes"]] == ["no", "yes"]


def test_a_stored_run_has_the_q_values_of_the_table(repo, chimeras):
    run, fasta, _ = chimeras
    found = repo.search(run, fasta=fasta, upload=True, **MOUSE).set_index("sequence").sort_index()
    stored = repo.sql("SELECT * FROM precursors").set_index("sequence").sort_index()
    assert stored.index.equals(found.index) and stored["is_confident"].all()
    for theirs, ours in (("q_value",) * 2, ("global_q_value", "peptide_q_value"), ("protein_q_value",) * 2):
        assert stored[theirs].tolist() == pytest.approx(found[ours].tolist())
    assert found["protein_q_value"].tolist() == pytest.approx([1 / found["protein_group"].nunique()] * len(found))


def test_a_list_too_short_for_its_q_value_is_empty_and_says_what_would_pass(repo, tmp_path):
    random = np.random.default_rng(0)
    run = write_mgf(tmp_path / "a.mgf", [(doubly(own), 2, peaks_of(own, random)) for own in PEPTIDES[:40] * 3])
    fasta = write_fasta(tmp_path / "a.fasta", PEPTIDES)
    found, said = searched(repo, run, fasta=fasta)
    assert found.empty and "120 pass --max-q 0.025" in said  # enough matches, but not peptides
    assert len(command.ask("search", run, "--fasta", fasta, "--db", repo.url)) == 0
    found, said = searched(repo, run, fasta=fasta, max_q=0.025, upload=True, **MOUSE)
    assert len(found) == 120 and "40 peptide(s) are stored with q > 0.01" in said
    assert not repo.sql("SELECT is_confident FROM precursors")["is_confident"].any()


def test_the_peptides_of_a_few_proteins_are_stored_as_confident(repo, tmp_path):
    random = np.random.default_rng(0)
    run = write_mgf(tmp_path / "a.mgf", [(doubly(own), 2, peaks_of(own, random)) for own in PEPTIDES[:110]])
    found, said = searched(repo, run, fasta=write_fasta(tmp_path / "a.fasta", PEPTIDES), upload=True, **MOUSE)
    assert set(found["protein_q_value"]) == {1 / 22} and "without protein q-values" in said
    assert repo.sql("SELECT is_confident FROM precursors")["is_confident"].tolist() == [True] * 110


def test_a_copy_of_a_stored_file_is_not_helped_by_it(repo, chimeras, tmp_path):
    run, fasta, _ = chimeras
    alone = repo.search(run, fasta=fasta, upload=True, **MOUSE)
    (gzipped := tmp_path / "gzipped.mzML.gz").write_bytes(gzip.compress(run.read_bytes()))
    with zipfile.ZipFile(zipped := tmp_path / "a.zip", "w") as archive:
        archive.write(run, "zipped.mzML")
    for copy in (gzipped, zipped):
        found, said = searched(repo, copy, fasta=fasta)
        assert "has spectra of the stored run mixed" in said
        pd.testing.assert_frame_equal(found.drop(columns="run"), alone.drop(columns="run"))
    some = [
        (scan.precursor_mz, 2, zip(scan.mz.round(4), (scan.intensity / 7).round(2), strict=True))
        for scan in list(read_scans(one_source(run)))[10:20]
    ]
    with pytest.raises(ionrepo.NotFoundError, match="no peptides to search for"):
        repo.search(write_mgf(tmp_path / "converted.mgf", some))


def test_maxquants_results_of_the_same_spectra_are_told_from_those_of_another_run(repo):
    repo.upload(real("dda/metamorpheus_k13/K13_slice_msms.txt"), prefix="mq_", **MOUSE)
    said = searched(repo, real("spectra/k13"))[1]
    assert "stored run mq_K13_02ng" in said and "K13_20ng" not in said


@pytest.mark.parametrize(("folder", "is_dia"), [("hela_dia", True), ("proteometools", False)])
def test_dia_is_pointed_to_match_but_not_dda_that_repeats_its_precursors(repo, folder, is_dia):
    said = searched(repo, real(f"spectra/{folder}"), fasta=real("spectra/k13/HumanFastaSlice.fasta"))[1]
    assert ("is DIA or PRM" in said and "ionrepo match" in said) == is_dia


@pytest.mark.parametrize(
    ("precursor_ppm", "fragment_ppm", "message"),
    [
        ((15, -15), 0, "still has precursor errors of 15 ppm"),
        ((16, 18, 18, 19, 22), 0, "precursors +18 ppm off, at the edge"),
        ((0,), 15, "fragments +15 ppm off"),
    ],
)
def test_errors_that_calibration_leaves_are_reported(repo, chimeras, tmp_path, precursor_ppm, fragment_ppm, message):
    random, errors = np.random.default_rng(0), np.resize(precursor_ppm, 60)
    spectra = [
        (doubly(own) * (1 + ppm / 1e6), 2, np.array(peaks_of(own, random)) * [1 + fragment_ppm / 1e6, 1])
        for own, ppm in zip(PEPTIDES, errors, strict=False)
    ]
    assert message in searched(repo, write_mgf(tmp_path / "a.mgf", spectra), fasta=chimeras[1])[1]


def test_each_pattern_is_a_candidate_and_mgf_has_no_clones(repo, tmp_path):
    sequence, random = PEPTIDES[0], np.random.default_rng(0)
    rows = pd.DataFrame([row for run in range(12) for row in library_rows([sequence], f"r{run}")])
    rows.loc[(rows["run"] > "r2") & rows["ion"].str.startswith("b"), "intensity"] *= 100  # most runs differ
    repo.upload(write(tmp_path / "a.tsv", rows), **MOUSE)
    with pytest.warns(ionrepo.IonrepoWarning, match="stated precursor alone"):
        found = repo.search(write_mgf(tmp_path / "a.mgf", [(doubly(sequence), 2, peaks_of(sequence, random))]), max_q=1)
    assert found.loc[0, "dot_product"] > 0.85 and found.loc[0, "proteins"] == "P0"


def test_wrong_matches_fall_on_targets_and_decoys_alike_with_half_a_library(repo, tmp_path):
    """Half of the spectra are of shuffled peptides, which have a candidate's mass and some of its ions."""
    random = np.random.default_rng(0)
    repo.upload(write(tmp_path / "a.tsv", library_rows(PEPTIDES[:1200:2])), **MOUSE)
    truth = PEPTIDES[:600] + [
        text[0] + "".join(random.permutation(list(text[1:-1]))) + "K" for text in PEPTIDES[600:1200]
    ]
    run = write_mgf(tmp_path / "a.mgf", [(doubly(text), 2, peaks_of(text, random)) for text in truth])
    found = repo.search(run, fasta=write_fasta(tmp_path / "a.fasta", PEPTIDES), predict=False, max_q=1, decoys=True)
    is_wrong = found["sequence"] != np.array(truth)[found["scan"] - 1]
    for source, wrong in found[is_wrong].groupby(found["spectrum_source"].fillna("none")):
        assert len(wrong) > 200 and 0.42 < wrong["is_decoy"].mean() < 0.58, source
    passed = (found["q_value"] <= 0.05) & ~found["is_decoy"]
    assert passed.sum() > 550 and is_wrong[passed].mean() < 0.08


@pytest.mark.slow
def test_files_shared_out_give_the_same(repo, chimeras, tmp_path):
    run, fasta, _ = chimeras
    (copy := tmp_path / "copy.mzML").write_bytes(run.read_bytes())
    pd.testing.assert_frame_equal(repo.search(run, copy, fasta=fasta, jobs=2), repo.search(run, copy, fasta=fasta))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"enzyme": "pepsin"}, "no enzyme"),
        ({"variable": "Oxidation"}, "NAME@WHERE"),
        ({"variable": "Oxidatoin@M"}, "Unimod has no"),
        ({"variable": "Oxidation@C"}, "has a fixed modification"),
        ({"tolerance": "20"}, "like 20ppm"),
        ({"upload": True, "organism": "mouse"}, "one --tissue"),
    ],
)
def test_refusals(repo, chimeras, options, message):
    with pytest.raises(ionrepo.InputError, match=message):
        repo.search(chimeras[0], fasta=chimeras[1], **options)


def test_real_runs_against_comets_counts(repo, tmp_path):
    fasta, bacterial = entrapment_fasta(tmp_path / "a.fasta")
    found = repo.search(real("spectra/velos_hek293"), fasta=fasta)
    assert len(found) > 1.2 * 495
    assert found["sequence"].nunique() > 1.1 * 286
    assert np.mean([set(own.split(";")) <= bacterial for own in found["proteins"]]) < 0.015


def test_spectra_that_match_nothing(repo, chimeras, tmp_path):
    run = write_mgf(tmp_path / "a.mgf", [(500.0, 2, [(200, 1)]), (600.0, 2, [])])
    with pytest.raises(ionrepo.NotFoundError, match="No spectrum matches"):
        repo.search(run, fasta=chimeras[1], chimeric="subtract")


def test_a_precursor_tolerance_in_da_bounds_the_neutral_mass(repo, tmp_path):
    """Simulated precursors that are 0.3 Da off to either side, which is 0.15 m/z, as an ion trap states them."""
    random, wanted = np.random.default_rng(0), PEPTIDES[:60]
    spectra = [(doubly(own) + 0.15 * (-1) ** n, 2, peaks_of(own, random)) for n, own in enumerate(wanted)]
    run, fasta = write_mgf(tmp_path / "trap.mgf", spectra), write_fasta(tmp_path / "a.fasta", PEPTIDES)
    assert repo.search(run, fasta=fasta, precursor_tolerance="0.35Da", max_q=0.02)["sequence"].tolist() == wanted
    exact = [(doubly(own), 2, peaks_of(own, random)) for own in PEPTIDES[60:120]]
    run = write_mgf(tmp_path / "mixed.mgf", spectra + exact)
    found = repo.search(run, fasta=fasta, precursor_tolerance="0.2Da", max_q=1)
    assert set(found["sequence"]) & set(PEPTIDES[:120]) == set(PEPTIDES[60:120])
    with pytest.raises(ionrepo.InputError, match="neutral mass"):
        repo.search(run, fasta=fasta, precursor_tolerance="0.5m/z")
