"""What is derived can be derived again, from what is stored alone."""

import numpy as np
import psycopg
import pytest

import ionrepo
from ionrepo.loaders import rebuild
from support.tables import MOUSE, assert_same_content, content, study, write

DERIVED = ("peptide_amount", "protein_amount", "alignment", "chromatography", "run_profile")


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """Runs of one study with different gradients and gaps, and one of another."""
    folder = tmp_path_factory.mktemp("runs")
    random = np.random.default_rng(0)
    runs = []
    for number, (_, rows) in enumerate(study(runs="abcd", n_proteins=20).groupby("run")):
        seen_peptides = random.choice(rows["peptide"].unique(), 80, replace=False)
        seen = rows[rows["peptide"].isin(seen_peptides)]
        runs.append(seen.assign(rt_min=seen["rt_min"] ** (1 + number / 10)))
    runs.append(study(1, runs=["other"]))
    return [write(folder / f"{number}.tsv", rows) for number, rows in enumerate(runs)]


def one_by_one(loaded, files):
    repo = loaded()
    for file in files:
        repo.upload(file, **MOUSE, standard="P1=50")
    return repo


def test_answers_do_not_depend_on_the_order_of_uploads_or_the_size_of_parts(loaded, files, monkeypatch):
    forwards = one_by_one(loaded, files)
    backwards = one_by_one(loaded, files[::-1])
    assert not content(forwards)["precursors"].equals(content(backwards)["precursors"])
    forwards.refresh(jobs=1)
    monkeypatch.setattr(rebuild, "_PART_PRECURSORS", 1)
    backwards.refresh(jobs=2)
    assert_same_content(content(forwards), content(backwards))
    before = content(forwards)
    forwards.refresh()
    assert_same_content(before, content(forwards))


def test_everything_derived_comes_back(repo, files, tmp_path):
    sheet = write(tmp_path / "sheet.tsv", [{"run": run, "sample": "S", "fraction": run} for run in "ab"])
    repo.upload(files, **MOUSE, samples=sheet, standard="P1=50")
    before = content(repo)
    with psycopg.connect(repo.url) as db:
        db.execute(";".join(f"DELETE FROM ionrepo_store.{table}" for table in DERIVED))
    repo.refresh()
    assert_same_content(before, content(repo), ignoring=["rt_std", "rt_residual"])
    assert repo.sql("SELECT 1 FROM precursors WHERE rt_std IS NULL").empty


def fasta_of(path, rows, size):
    """Write a FASTA whose proteins each consist of `size` of the rows' peptides."""
    peptides = rows["peptide"].unique()
    path.write_text(
        "".join(f">F{size}_{n}\n{''.join(peptides[n : n + size])}\n" for n in range(0, len(peptides), size))
    )
    return path


def test_regrouping_equals_an_upload_with_the_fasta(repo, loaded, files, tmp_path):
    rows = study(runs="abcd", n_proteins=20)
    complete = fasta_of(tmp_path / "a.fasta", rows, 4)
    partial = fasta_of(tmp_path / "b.fasta", rows[:-100], 7)  # the peptides it lacks return to the search's proteins
    repo.upload(files, **MOUSE)
    for fasta in (complete, partial):
        with pytest.warns(ionrepo.IonrepoWarning, match=r"1 run\(s\) keep their groups.*other \(0%\)"):
            repo.refresh(fasta=fasta)
        expected = loaded(files, **MOUSE, fasta=fasta)
        expected.refresh()
        assert_same_content(content(expected), content(repo))
    assert set(repo.upload(files, **MOUSE)["status"]) == {"unchanged"}


def test_filters_choose_the_runs_to_regroup(repo, files, tmp_path):
    fasta = fasta_of(tmp_path / "a.fasta", study(runs="abcd", n_proteins=20)[:400], 4)
    repo.upload(files, **MOUSE)
    with pytest.raises(ionrepo.InputError, match=r"fits none.*select them with filters"):
        repo.refresh(fasta=fasta)
    repo.refresh(fasta=fasta, run="a")
    assert repo.sql("SELECT DISTINCT run FROM proteins WHERE protein_group ~ '^F'")["run"].tolist() == ["a"]


def test_an_upload_goes_through_during_a_refresh_and_ends_on_its_scale(repo, files):
    repo.upload(files[3], files[2], files[1], **MOUSE)

    def upload_meanwhile(what, done, total):
        if what.startswith("Aligning") and not done:
            with ionrepo.connect(repo.url) as other:
                other.upload(files[0], **MOUSE)

    repo.refresh(progress=upload_meanwhile)
    times = repo.sql("SELECT run, peptidoform, rt_std FROM precursors").pivot_table("rt_std", "peptidoform", "run")
    assert (times["a"] - times["b"]).abs().median() < 0.1
    assert repo.runs()["rt_scale"].nunique() == 1
