import numpy as np
import pandas as pd
import pytest

import ionrepo
from ionrepo.science.masses import mz
from ionrepo.science.peptidoforms import parse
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


@pytest.fixture(scope="module")
def chimeras(tmp_path_factory):
    """A simulated run, 8 ppm off, in which each spectrum holds two peptides."""
    folder, random, scans = tmp_path_factory.mktemp("search"), np.random.default_rng(0), []
    ordered = sorted(PEPTIDES, key=doubly)
    pairs = [(one, next(own for own in ordered if doubly(own) > doubly(one) + 0.2)) for one in ordered[500:2500:50]]
    pairs = [(one, other) for one, other in pairs if doubly(other) < doubly(one) + 2]
    pairs = [
        (one, other) for one, other in pairs if 0.015 < (doubly(other) - doubly(one)) % 0.5017 < 0.487
    ]  # no shared isotope peak
    for minute, (one, other) in enumerate(pairs):
        survey = envelope(one, 2, 9000, 8) + envelope(other, 2, 3000, 8)
        mixed = peaks_of(one, random) + peaks_of(other, random, 0.3)
        scans += [(minute, survey), (minute + 0.3, mixed, doubly(one) * 1.000008, 2), (minute + 0.5, survey)]
    return write_mzml(folder / "mixed.mzML", scans), write_fasta(folder / "all.fasta", PEPTIDES), pairs


@pytest.mark.parametrize("chimeric", ["clone", "subtract", "off"])
def test_both_peptides_are_found_and_the_mass_recalibrated(repo, chimeras, chimeric):
    run, fasta, pairs = chimeras
    found = repo.search(run, fasta=fasta, chimeric=chimeric)
    assert len(pairs) >= 20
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
    (again := tmp_path / "again.mzML").write_bytes(run.read_bytes())
    found = repo.search(again, upload=True, **MOUSE)
    assert len(found) == 2 * len(pairs) and found["dot_product"].median() > 0.8
    assert [own["searched_with_repository"] for own in repo.runs().sort_values("run_id")["attributes"]] == ["no", "yes"]


def test_each_pattern_is_a_candidate_and_mgf_has_no_clones(repo, tmp_path):
    sequence, random = PEPTIDES[0], np.random.default_rng(0)
    rows = pd.DataFrame([row for run in range(12) for row in library_rows([sequence], f"r{run}")])
    rows.loc[(rows["run"] > "r2") & rows["ion"].str.startswith("b"), "intensity"] *= 100  # most runs differ
    repo.upload(write(tmp_path / "a.tsv", rows), **MOUSE)
    with pytest.warns(ionrepo.IonrepoWarning, match="stated precursor alone"):
        found = repo.search(write_mgf(tmp_path / "a.mgf", [(doubly(sequence), 2, peaks_of(sequence, random))]))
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
    assert found.query("peptide_q_value <= 0.01")["sequence"].nunique() > 1.1 * 286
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
    assert repo.search(run, fasta=fasta, precursor_tolerance="0.35Da")["sequence"].tolist() == wanted
    exact = [(doubly(own), 2, peaks_of(own, random)) for own in PEPTIDES[60:120]]
    run = write_mgf(tmp_path / "mixed.mgf", spectra + exact)
    found = repo.search(run, fasta=fasta, precursor_tolerance="0.2Da", max_q=1)
    assert set(found["sequence"]) & set(PEPTIDES[:120]) == set(PEPTIDES[60:120])
    with pytest.raises(ionrepo.InputError, match="neutral mass"):
        repo.search(run, fasta=fasta, precursor_tolerance="0.5m/z")
