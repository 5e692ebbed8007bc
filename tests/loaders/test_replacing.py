"""Replacing, removing and repeating lose nothing that the user did not mean to lose."""

import contextlib
import hashlib

import psycopg
import pytest

import ionrepo
from ionrepo import IonrepoWarning
from ionrepo.cli.uploads import upload_summary
from ionrepo.schema.runtime.errors import collecting_warnings
from support.release import FIRST_RELEASE, INPUTS, UPLOADS
from support.tables import MOUSE, assert_same_content, content, diann_row, study, write

ADDED = ["precursor_quantity", "global_q_value", "protein_q_value", "is_confident", "is_confident_in_study"]
DESCRIBED = ["experiment", "organism", "tissue", "instrument", "condition", "sample", "fraction", "acquired_at"]


def as_stored_by_the_first_reader(repo, *changes):
    with psycopg.connect(repo.url, options="-c search_path=ionrepo_store") as db:
        db.execute(";".join(["UPDATE run SET reader = 1", *changes]))


def test_replace_keeps_what_is_not_restated(repo, loaded, tmp_path):
    described = {
        "instrument": "Astral",
        "condition": "fed",
        "sample": "S",
        "date": "2024-03-25",
        "sex": "f",
        "experiment": "e",
    }
    sheet = write(tmp_path / "sheet.tsv", [{"run": f"f{n}", **MOUSE, **described, "fraction": n} for n in (1, 2)])
    repo.upload(write(tmp_path / "a.tsv", study(runs=["f1", "f2"])), samples=sheet, standard="P1=50")
    columns = [*DESCRIBED, "attributes", "n_fractions", "settings"]
    before = repo.runs()[columns]
    better = write(tmp_path / "b.tsv", study(1, runs=["f1", "f2"]))
    assert set(repo.upload(better, replace=True)["status"]) == {"replaced"}
    assert repo.runs()[columns].equals(before)
    assert_same_content(content(loaded(better, samples=sheet, standard="P1=50")), content(repo))
    repo.upload(better, replace=True, instrument="Exploris")
    assert repo.runs()[columns].equals(before.assign(instrument="Exploris"))


def test_a_smaller_replacement_is_pointed_out(repo, tmp_path):
    rows = study(runs=["r1"])
    repo.upload(write(tmp_path / "a.tsv", rows), **MOUSE)
    with pytest.warns(
        IonrepoWarning, match="precursors from 40 to 10, fragments from 200 to 50. Is the file cut short"
    ):
        summary = repo.upload(write(tmp_path / "a.tsv", rows[:50]), **MOUSE, replace=True)
    assert "40 precursors before and 10 after" in upload_summary(summary, is_dry_run=False)


@pytest.mark.parametrize("way", ["remove", "replace"])
def test_names_go_with_the_last_run_that_gave_them(repo, tmp_path, way):
    def report(run, gene, protein="P1"):
        peptide = {"P1": "PEPTIDEK", "P9": "ELVISLIVEK"}[protein]
        names = {"Protein_Group": protein, "Protein_Ids": protein, "First_Protein_Description": f"{gene} protein"}
        return [diann_row(run, peptide, Genes=gene, **names)]

    repo.upload(write(tmp_path / "a.tsv", report("a", "WRONG") + report("a", "Typo", "P9")), **MOUSE)
    repo.upload(write(tmp_path / "b.tsv", report("b", "Right")), **MOUSE)
    assert set(repo.sql("SELECT genes FROM proteins")["genes"]) == {"Right;WRONG", "Typo"}
    if way == "remove":
        repo.remove("a")
    repo.upload(write(tmp_path / "a.tsv", report("a", "Right")), **MOUSE, replace=True)
    assert repo.sql("SELECT accession, gene, description FROM protein_entries").values.tolist() == [
        ["P1", "Right", "Right protein"]
    ]
    repo.remove(["a", "b"])
    assert repo.sql("SELECT 1 FROM protein_entries").empty


def test_a_file_that_differs_only_in_its_names_can_replace(repo, tmp_path):
    repo.upload(write(tmp_path / "a.tsv", [diann_row(Genes="WRONG")]), **MOUSE)
    repo.upload(write(tmp_path / "a.tsv", [diann_row(Genes="Right")]), **MOUSE, replace=True)
    assert repo.sql("SELECT genes FROM proteins")["genes"].tolist() == ["Right"]


def test_reference_names_outlast_the_runs(repo, tmp_path):
    (tmp_path / "a.fasta").write_text(">sp|P1|ONE_MOUSE The one GN=Abc\nMKPEPTIDEK\n")
    repo.upload(write(tmp_path / "a.tsv", [diann_row(Genes="Abc;WRONG")]), **MOUSE, fasta=tmp_path / "a.fasta")
    repo.remove("a")
    assert repo.sql("SELECT gene, description FROM protein_entries").values.tolist() == [["Abc", "The one"]]


def test_the_first_releases_uploads_can_be_repeated(repo):
    with pytest.warns(IonrepoWarning, match=r"13 run\(s\) were stored without study-wide q-values"):
        repo.restore(FIRST_RELEASE.backup)
    before = content(repo, ["precursors", "fragments"])
    with contextlib.chdir(INPUTS):
        for file, options in UPLOADS.items():
            with collecting_warnings() as warnings:
                assert set(repo.upload(file, **options)["status"]) == {"unchanged"}, file
            has_more_to_read = file == "diann.tsv" or file.endswith(".zip")
            assert any("this upload adds" in warning for warning in warnings) == has_more_to_read
    assert_same_content(before, content(repo, before), ignoring=ADDED)
    assert set(repo.runs()["global_q_source"]) == {"decoys", "none"}
    has_q_value = repo.sql("SELECT global_q_value FROM precursors WHERE run ~ 'liver'")["global_q_value"].notna()
    assert set(has_q_value) == {True}
    assert set(repo.sql("SELECT precursor_quantity FROM precursors WHERE run LIKE 'dia%%'").iloc[:, 0]) == {77}
    repo.remove(experiment="replicates")
    remaining = repo.sql("SELECT accession FROM protein_entries WHERE accession ~ '^P'")["accession"]
    assert set(remaining) == {"P0", "P1", "P2"}


@pytest.mark.parametrize("change", ["content_sha256 = 'misread'", "name = '2.02403E+11', content_sha256 = 'merged'"])
def test_a_file_that_is_now_read_better_needs_replace(repo, tmp_path, change):
    file = write(tmp_path / "a.tsv", study(runs=["r1"]))
    repo.upload(file, **MOUSE, instrument="Astral")
    as_stored_by_the_first_reader(repo, f"UPDATE run SET {change}")
    with pytest.warns(IonrepoWarning, match="reads it better.*`replace`"):
        assert repo.upload(file, **MOUSE)["status"].tolist() == ["unchanged"]
    assert repo.upload(file, **MOUSE, replace=True)["status"].tolist() == ["replaced"]
    assert repo.runs()[["run", "instrument"]].values.tolist() == [["r1", "Astral"]]


def test_a_stored_file_that_would_now_be_refused_stops_nothing(repo, tmp_path):
    repo.upload(write(tmp_path / "old.tsv", [diann_row()]), **MOUSE)
    old = write(tmp_path / "old.tsv", [diann_row(RT=10123)])
    new = write(tmp_path / "new.tsv", [diann_row("b", RT=9)])
    with pytest.raises(ionrepo.InputError, match="no possible retention time"):
        repo.upload(old, new, **MOUSE)
    as_stored_by_the_first_reader(
        repo, f"UPDATE run SET source_sha256 = '{hashlib.sha256(old.read_bytes()).hexdigest()}'"
    )
    with pytest.warns(IonrepoWarning, match="would now be refused.*`replace`"):
        assert repo.upload(old, new, **MOUSE)["run"].tolist() == ["b"]
        assert repo.upload(old, **MOUSE).empty
