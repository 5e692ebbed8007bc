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
from ionrepo.science.chemistry.notation import parse_peptide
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


def doubly(peptide):
    """Return the m/z at charge 2."""
    return mz(parse_peptide(peptide).mass, 2)


def write_clean_spectra(path, sequences):
    """Write a simulated MGF file, with one spectrum for each of these peptides."""
    random = np.random.default_rng(0)
    return write_mgf(path, [(doubly(sequence), 2, peaks_of(sequence, random)) for sequence in sequences])


def write_chimeras(path, pairs, seed):
    """A simulated run, 8 ppm off, in which each spectrum holds two peptides."""
    random = np.random.default_rng(seed)
    scans = []
    for minute, (one, other) in enumerate(pairs):
        survey = envelope(one, 2, 9000, 8) + envelope(other, 2, 3000, 8)
        mixed = peaks_of(one, random) + peaks_of(other, random, 0.3)
        scans += [(minute, survey), (minute + 0.3, mixed, doubly(one) * 1.000008, 2), (minute + 0.5, survey)]
    return write_mzml(path, scans)


@pytest.fixture(scope="module")
def chimeras(tmp_path_factory):
    """A simulated run of chimeric spectra, a FASTA, and each spectrum's stated and secondary peptide.

    Neither the stated nor the secondary matches would be enough for 1% by themselves.
    """
    folder = tmp_path_factory.mktemp("search")
    by_mz = sorted(PEPTIDES, key=doubly)
    pairs = []
    for stated in by_mz[500:2500:28]:
        secondary = next(peptide for peptide in by_mz if doubly(peptide) > doubly(stated) + 0.2)
        distance_mz = doubly(secondary) - doubly(stated)
        shares_no_isotope_peak = 0.015 < distance_mz % 0.5017 < 0.487
        if distance_mz < 2 and shares_no_isotope_peak:
            pairs.append((stated, secondary))
    assert 50 <= len(pairs) < 100
    return write_chimeras(folder / "mixed.mzML", pairs, 0), write_fasta(folder / "all.fasta", PEPTIDES), pairs


def searched(repo, *spectra, **options):
    """Return the table, and all warnings as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ionrepo.IonrepoWarning)
        return repo.search(*spectra, **options), " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize("chimeric", ["clone", "subtract", "off"])
def test_both_peptides_are_found_and_the_mass_recalibrated(repo, chimeras, chimeric):
    run, fasta, pairs = chimeras
    matches, warned = searched(repo, run, fasta=fasta, chimeric=chimeric, max_q=0.02 if chimeric == "off" else 0.01)
    assert "ppm" not in warned and "DIA" not in warned
    n_per_spectrum = 1 if chimeric == "off" else 2
    assert matches["sequence"].tolist() == [peptide for pair in pairs for peptide in pair[:n_per_spectrum]]
    assert matches["is_secondary"].sum() == len(matches) - len(pairs)
    assert matches["mass_error_ppm"].abs().max() < 0.5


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
    header, *rows = (row.split("\t") for row in (tmp_path / "a.pin").read_text().splitlines())
    assert header[:3] == ["SpecId", "Label", "ScanNr"]
    assert header[-2:] == ["Peptide", "Proteins"]
    peptide_column = header.index("Peptide")
    assert rows[0][peptide_column] == f"-.{pairs[0][0]}.-"
    assert np.isfinite(np.array([row[1:peptide_column] for row in rows], float)).all()
    with pytest.raises(ionrepo.NotFoundError, match="no peptides to search for"):
        repo.search(run)
    matches = repo.search(write_chimeras(tmp_path / "again.mzML", pairs, 1), upload=True, **MOUSE)
    assert len(matches) == 2 * len(pairs) and matches["dot_product"].median() > 0.7
    assert [
        attributes["searched_with_repository"] for attributes in repo.runs().sort_values("run_id")["attributes"]
    ] == ["no", "yes"]


def test_a_stored_run_has_the_q_values_of_the_table(repo, chimeras):
    run, fasta, _ = chimeras
    matches = repo.search(run, fasta=fasta, upload=True, **MOUSE).set_index("sequence").sort_index()
    stored = repo.sql("SELECT * FROM precursors").set_index("sequence").sort_index()
    assert stored.index.equals(matches.index) and stored["is_confident"].all()
    names_in_table = {"q_value": "q_value", "global_q_value": "peptide_q_value", "protein_q_value": "protein_q_value"}
    for stored_name, name_in_table in names_in_table.items():
        assert stored[stored_name].tolist() == pytest.approx(matches[name_in_table].tolist())
    assert matches["protein_q_value"].tolist() == pytest.approx([1 / matches["protein_group"].nunique()] * len(matches))


def test_a_list_too_short_for_its_q_value_is_empty_and_says_what_would_pass(repo, tmp_path):
    run = write_clean_spectra(tmp_path / "a.mgf", PEPTIDES[:40] * 3)
    fasta = write_fasta(tmp_path / "a.fasta", PEPTIDES)
    matches, warned = searched(repo, run, fasta=fasta)
    assert matches.empty and "120 pass with `max_q=0.025`" in warned  # enough matches, but not peptides
    assert len(command.ask("search", run, "--fasta", fasta, "--db", repo.url)) == 0
    matches, warned = searched(repo, run, fasta=fasta, max_q=0.025, upload=True, **MOUSE)
    assert len(matches) == 120 and "40 peptide(s) are stored with q > 0.01" in warned
    assert not repo.sql("SELECT is_confident FROM precursors")["is_confident"].any()


def test_the_peptides_of_a_few_proteins_are_stored_as_confident(repo, tmp_path):
    run = write_clean_spectra(tmp_path / "a.mgf", PEPTIDES[:110])
    matches, warned = searched(repo, run, fasta=write_fasta(tmp_path / "a.fasta", PEPTIDES), upload=True, **MOUSE)
    assert set(matches["protein_q_value"]) == {1 / 22} and "without protein q-values" in warned
    assert repo.sql("SELECT is_confident FROM precursors")["is_confident"].tolist() == [True] * 110


def test_a_copy_of_a_stored_file_is_not_helped_by_it(repo, chimeras, tmp_path):
    run, fasta, _ = chimeras
    alone = repo.search(run, fasta=fasta, upload=True, **MOUSE)
    gzipped = tmp_path / "gzipped.mzML.gz"
    gzipped.write_bytes(gzip.compress(run.read_bytes()))
    zipped = tmp_path / "a.zip"
    with zipfile.ZipFile(zipped, "w") as archive:
        archive.write(run, "zipped.mzML")
    for copy in (gzipped, zipped):
        matches, warned = searched(repo, copy, fasta=fasta)
        assert "has spectra of the stored run mixed" in warned
        pd.testing.assert_frame_equal(matches.drop(columns="run"), alone.drop(columns="run"))
    rounded_and_rescaled = [
        (scan.precursor_mz, 2, zip(scan.mz.round(4), (scan.intensity / 7).round(2), strict=True))
        for scan in list(read_scans(one_source(run)))[10:20]
    ]
    with pytest.raises(ionrepo.NotFoundError, match="no peptides to search for"):
        repo.search(write_mgf(tmp_path / "converted.mgf", rounded_and_rescaled))


def test_maxquants_results_of_the_same_spectra_are_told_from_those_of_another_run(repo):
    repo.upload(real("dda/metamorpheus_k13/K13_slice_msms.txt"), prefix="mq_", **MOUSE)
    warned = searched(repo, real("spectra/k13"))[1]
    assert "stored run mq_K13_02ng" in warned and "K13_20ng" not in warned


@pytest.mark.parametrize(("folder", "is_dia"), [("hela_dia", True), ("proteometools", False)])
def test_dia_is_pointed_to_match_but_not_dda_that_repeats_its_precursors(repo, folder, is_dia):
    warned = searched(repo, real(f"spectra/{folder}"), fasta=real("spectra/k13/HumanFastaSlice.fasta"))[1]
    assert ("is DIA or PRM" in warned) == is_dia
    assert ("`match()`" in warned) == is_dia


@pytest.mark.parametrize(
    ("precursor_ppm", "fragment_ppm", "message"),
    [
        ((15, -15), 0, "still has precursor errors of 15 ppm"),
        ((16, 18, 18, 19, 22), 0, "precursors +18 ppm off, at the edge"),
        ((0,), 15, "fragments +15 ppm off"),
    ],
)
def test_errors_that_calibration_leaves_are_reported(repo, chimeras, tmp_path, precursor_ppm, fragment_ppm, message):
    random = np.random.default_rng(0)
    errors = np.resize(precursor_ppm, 60)
    spectra = [
        (doubly(peptide) * (1 + ppm / 1e6), 2, np.array(peaks_of(peptide, random)) * [1 + fragment_ppm / 1e6, 1])
        for peptide, ppm in zip(PEPTIDES, errors, strict=False)
    ]
    assert message in searched(repo, write_mgf(tmp_path / "a.mgf", spectra), fasta=chimeras[1])[1]


def test_each_pattern_is_a_candidate_and_mgf_has_no_clones(repo, tmp_path):
    sequence = PEPTIDES[0]
    rows = pd.DataFrame([row for run in range(12) for row in library_rows([sequence], f"r{run}")])
    rows.loc[(rows["run"] > "r2") & rows["ion"].str.startswith("b"), "intensity"] *= 100  # most runs differ
    repo.upload(write(tmp_path / "a.tsv", rows), **MOUSE)
    with pytest.warns(ionrepo.IonrepoWarning, match="stated precursor alone"):
        matches = repo.search(write_clean_spectra(tmp_path / "a.mgf", [sequence]), max_q=1)
    assert matches.loc[0, "dot_product"] > 0.85 and matches.loc[0, "proteins"] == "P0"


def test_wrong_matches_fall_on_targets_and_decoys_alike_with_half_a_library(repo, tmp_path):
    """Half of the spectra are of shuffled peptides, which have a candidate's mass and some of its ions."""
    random = np.random.default_rng(0)
    repo.upload(write(tmp_path / "a.tsv", library_rows(PEPTIDES[:1200:2])), **MOUSE)
    truth = PEPTIDES[:600] + [
        text[0] + "".join(random.permutation(list(text[1:-1]))) + "K" for text in PEPTIDES[600:1200]
    ]
    run = write_mgf(tmp_path / "a.mgf", [(doubly(text), 2, peaks_of(text, random)) for text in truth])
    matches = repo.search(run, fasta=write_fasta(tmp_path / "a.fasta", PEPTIDES), predict=False, max_q=1, decoys=True)
    is_wrong = matches["sequence"] != np.array(truth)[matches["scan"] - 1]
    wrong_by_source = matches[is_wrong].groupby(matches["spectrum_source"].fillna("none"))
    assert set(wrong_by_source.groups) == {"repository", "none"}
    for source, wrong in wrong_by_source:
        assert len(wrong) > 200 and 0.42 < wrong["is_decoy"].mean() < 0.58, source
    passed = (matches["q_value"] <= 0.05) & ~matches["is_decoy"]
    assert passed.sum() > 550 and is_wrong[passed].mean() < 0.08


@pytest.mark.slow
def test_files_shared_out_give_the_same(repo, chimeras, tmp_path):
    run, fasta, _ = chimeras
    copy = tmp_path / "copy.mzML"
    copy.write_bytes(run.read_bytes())
    pd.testing.assert_frame_equal(repo.search(run, copy, fasta=fasta, jobs=2), repo.search(run, copy, fasta=fasta))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"enzyme": "pepsin"}, "no enzyme"),
        ({"variable": "Oxidation"}, "NAME@WHERE"),
        ({"variable": "Oxidatoin@M"}, "Unimod has no"),
        ({"variable": "Oxidation@C"}, "has a fixed modification"),
        ({"tolerance": "20"}, "like 20ppm"),
        ({"upload": True, "organism": "mouse"}, "one `tissue`"),
    ],
)
def test_refusals(repo, chimeras, options, message):
    with pytest.raises(ionrepo.InputError, match=message):
        repo.search(chimeras[0], fasta=chimeras[1], **options)


def test_real_runs_against_comets_counts(repo, tmp_path):
    fasta, bacterial = entrapment_fasta(tmp_path / "a.fasta")
    matches = repo.search(real("spectra/velos_hek293"), fasta=fasta)
    assert len(matches) > 1.2 * 495
    assert matches["sequence"].nunique() > 1.1 * 286
    assert np.mean([set(proteins.split(";")) <= bacterial for proteins in matches["proteins"]]) < 0.015


def test_spectra_that_match_nothing(repo, chimeras, tmp_path):
    run = write_mgf(tmp_path / "a.mgf", [(500.0, 2, [(200, 1)]), (600.0, 2, [])])
    with pytest.raises(ionrepo.NotFoundError, match="No spectrum matches"):
        repo.search(run, fasta=chimeras[1], chimeric="subtract")


def test_a_precursor_tolerance_in_da_bounds_the_neutral_mass(repo, tmp_path):
    """Simulated precursors that are 0.3 Da off to either side, which is 0.15 m/z, as an ion trap states them."""
    random = np.random.default_rng(0)
    wanted = PEPTIDES[:60]
    errors_mz = np.resize([0.15, -0.15], len(wanted))
    spectra = [
        (doubly(peptide) + error_mz, 2, peaks_of(peptide, random))
        for peptide, error_mz in zip(wanted, errors_mz, strict=True)
    ]
    run = write_mgf(tmp_path / "trap.mgf", spectra)
    fasta = write_fasta(tmp_path / "a.fasta", PEPTIDES)
    assert repo.search(run, fasta=fasta, precursor_tolerance="0.35Da", max_q=0.02)["sequence"].tolist() == wanted
    exact = [(doubly(peptide), 2, peaks_of(peptide, random)) for peptide in PEPTIDES[60:120]]
    run = write_mgf(tmp_path / "mixed.mgf", spectra + exact)
    matches = repo.search(run, fasta=fasta, precursor_tolerance="0.2Da", max_q=1)
    assert set(matches["sequence"]) & set(PEPTIDES[:120]) == set(PEPTIDES[60:120])
    with pytest.raises(ionrepo.InputError, match="neutral mass"):
        repo.search(run, fasta=fasta, precursor_tolerance="0.5m/z")
