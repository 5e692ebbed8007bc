"""What a result rests on: its record, its matrix, saved comparisons, and the log of changes. The data are simulated."""

import hashlib
import io
import json

import anndata
import numpy as np
import pandas as pd
import pytest

import ionrepo
from support.command import run
from support.comparisons import RUNS, simulated
from support.profiles import measured
from support.tables import MOUSE, write
from support.web import client_of


def fill(repo, folder):
    """Store three runs of t and of c, one of another condition, and a second injection of the first sample."""
    levels = simulated(60, [*RUNS, "x1", "t9"])
    levels.iloc[0, [0, 1, 2, 7]] *= 4
    rows = measured(levels, noise=0.05).assign(rt_min=lambda rows: pd.factorize(rows["peptide"])[0] / 10 + 1)
    sheet = {"run": levels.columns, "condition": levels.columns.str[0], "sample": [*RUNS, "x1", "t1"], "a/b": "é"}
    repo.upload(write(folder / "study.tsv", rows), samples=write(folder / "plan.tsv", sheet), **MOUSE)
    return rows


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("recorded")


@pytest.fixture(scope="module")
def stored(loaded, folder):
    repo = loaded()
    fill(repo, folder)
    return repo


def test_a_comparisons_record(stored, folder, tmp_path):
    stored.compare(
        "t", "c", background=(f"P00{number}*" for number in (1, 2)), tissue="liver", record=tmp_path / "r.json"
    )
    record = json.loads((tmp_path / "r.json").read_text(encoding="utf-8"))
    assert record["ionrepo"] == ionrepo.__version__
    assert record["filters"] == {"tissue": "liver"}
    assert record["options"]["background"] == ["P001*", "P002*"]
    assert record["left_out"]["runs"] == ["x1"]
    assert record["comparison"]["samples"]["t"] == ["plan: t1", "plan: t2", "plan: t3"]
    checksum = hashlib.sha256((folder / "study.tsv").read_bytes()).hexdigest()
    assert [described["file_sha256"] for described in record["runs"]] == [checksum] * 7
    assert "t (n = 3) was compared with c (n = 3)" in record["methods"]
    assert "normalized on these proteins: P001*, P002*" in record["methods"]
    assert [work.split()[0] for work in record["references"]] == [
        "Anscombe",
        "Benjamini",
        "Smyth",
        "Thalassinos",
        "Zhu",
    ]

    run("compare", "t", "c", "--record", tmp_path / "r.txt", "--db", stored.url)
    assert f"t9 (plan; t1, t, Mus musculus, liver): study.tsv, SHA-256 {checksum}" in (tmp_path / "r.txt").read_text()
    with pytest.raises(ionrepo.InputError, match=r"ends in \.json or \.txt"):
        stored.compare("t", "c", record=tmp_path / "r.csv")


@pytest.mark.parametrize(
    ("method", "name", "arguments", "words"),
    [
        ("export_matrix", "matrix.tsv", [], "robust weighted mean"),
        ("export_msstats", "msstats.csv", [], "MSstats"),
        ("export_library", "library.msp", [], "spectral library"),
        ("export_parquet", "views", [], "No study-wide FDR filter"),
        ("export_transitions", "list.csv", ["P0001"], "how well they replicate"),
        ("export_isolation_list", "list.csv", ["P0001"], "how well they replicate"),
        ("export_comparison", "tested.csv", ["t", "c"], "linear model"),
    ],
)
def test_every_export_has_a_record(stored, tmp_path, method, name, arguments, words):
    options = {"fragments": 1} if method == "export_library" else {}
    getattr(stored, method)(tmp_path / name, *arguments, condition=["t", "c"], record=tmp_path / "r.json", **options)
    record = json.loads((tmp_path / "r.json").read_text(encoding="utf-8"))
    assert (record["question"], len(record["runs"])) == (method, 7)
    assert words in record["methods"]


def test_the_matrix_and_the_input_of_msstats_are_those_of_the_table(stored, tmp_path):
    table = stored.compare("t", "c").set_index("protein_group").sort_index()
    stored.export_comparison(tmp_path / "tested.parquet", "t", "c")
    matrix = pd.read_parquet(tmp_path / "tested.parquet").set_index("protein_group")
    samples = pd.read_parquet(tmp_path / "tested.samples.parquet").set_index("column")
    assert samples["runs"].tolist() == ["t1;t9", "t2", "t3", "c1", "c2", "c3"]
    means = matrix[samples.index].T.groupby(samples["compared_as"]).mean()
    np.testing.assert_allclose(means.loc["t"] - means.loc["c"], table["log2_ratio"], atol=1e-9)

    stored.export_comparison(tmp_path / "raw.parquet", "t", "c", normalize=False)
    raw = pd.read_parquet(tmp_path / "raw.parquet")[samples.index]
    np.testing.assert_allclose(raw - samples["log2_offset"], matrix[samples.index])
    written = stored.export_comparison(tmp_path / "msstats.csv", "t", "c", msstats=True).iloc[0]
    assert (written.n_runs, written.n_rows) == (7, 7 * table["n_precursors"].sum())


@pytest.mark.parametrize("level", ["proteins", "precursors"])
def test_anndata_reads_the_matrix(stored, tmp_path, level):
    for ending in ("h5ad", "parquet"):
        stored.export_matrix(tmp_path / f"matrix.{ending}", level=level)
    read = anndata.read_h5ad(tmp_path / "matrix.h5ad")
    matrix, samples = (pd.read_parquet(tmp_path / f"matrix.{name}") for name in ("parquet", "samples.parquet"))
    np.testing.assert_array_equal(read.X, matrix[samples["column"]].T)
    assert read.obs_names.tolist() == samples["column"].tolist()
    assert read.obs["condition"].tolist() == samples["condition"].tolist()
    assert set(read.obs["a|b"]) == {"é"}
    assert read.obs["instrument"].isna().all()
    assert read.var["protein_group"].tolist() == matrix["protein_group"].tolist()
    assert read.var_names[0] == {"proteins": "P0000", "precursors": "AAAAAAK/2"}[level]
    assert read.var_names.is_unique


def test_a_saved_comparison_says_what_has_changed(repo, tmp_path):
    rows = fill(repo, tmp_path)
    first = repo.compare("t", "c", tissue="liver", level="peptides", save="first")
    assert repo.comparisons()[["comparison", "level", "n_runs"]].values.tolist() == [["first", "peptides", 7]]
    with pytest.raises(ionrepo.IonrepoError, match="saved comparison 'first' already"):
        repo.compare("c", "t", save="first")
    repo.edit("x1", laboratory="elsewhere")
    pd.testing.assert_frame_equal(repo.repeat_comparison("first"), first.assign(has_changed=False))
    assert "as they were when it was saved" in " ".join(
        run("comparison", "repeat", "first", "--db", repo.url).stdout.split()
    )

    repo.edit("x1", condition="c")
    repo.edit("t2", laboratory="elsewhere")
    repo.remove("t9")
    repo.upload(write(tmp_path / "c1.tsv", rows[rows["run"] == "c1"][5:]), replace=True)
    expected = "come in: x1. .* no longer in it: t9. .* measurements: c1. .* differently: t2. The results differ"
    with pytest.warns(ionrepo.IonrepoWarning, match=expected):
        assert repo.repeat_comparison("first")["has_changed"].all()

    repo.remove_comparison("first")
    with pytest.raises(ionrepo.NotFoundError, match="no saved comparison 'first'"):
        repo.repeat_comparison("first")


def test_changes_are_logged_with_who_and_when(repo, tmp_path):
    rows = fill(repo, tmp_path)
    repo.edit("x1", condition="c", study="other")
    repo.edit("x1", condition="c")  # which changes nothing
    repo.rename_study("other", "spare")
    repo.merge_studies("plan", "spare")
    repo.upload(write(tmp_path / "x1.tsv", rows[rows["run"] == "x1"][5:]), replace=True)
    repo.remove("x1", dry_run=True)
    repo.remove("x1")
    log = repo.changes()[::-1]
    assert log[["action", "study", "file"]].values.tolist() == [
        ["edit", "other", "study.tsv"],
        ["rename study", "other", "study.tsv"],
        ["merge studies", "spare", "study.tsv"],
        ["replace", "plan", "study.tsv"],
        ["remove", "plan", "x1.tsv"],
    ]
    assert log["details"].iloc[0] == "study: other; condition: c. Before: study: plan; condition: x."
    assert set(log["changed_by"]) == set(repo.runs()["uploaded_by"])
    assert log["changed_at"].is_monotonic_increasing
    assert repo.changes(run="t1").empty
    assert "rename study" in run("changes", "--db", repo.url).stdout


def test_records_and_saving_on_the_web(repo, tmp_path):
    fill(repo, tmp_path)
    with client_of(repo, tmp_path) as client:
        assert client.get("/api/v1/compare/record?a=t&b=c").json()["left_out"]["runs"] == ["x1"]
        assert len(client.get("/api/v1/matrix/record?condition=t").json()["runs"]) == 4
        (tmp_path / "got.h5ad").write_bytes(client.get("/api/v1/compare/matrix?a=t&b=c&format=h5ad").content)
        assert anndata.read_h5ad(tmp_path / "got.h5ad").shape == (6, 60)
        assert client.get("/api/v1/compare?a=t&b=c&save=x").status_code == 400

        saved = client.post("/api/v1/comparisons", json={"name": "by/api", "a": "t", "b": "c", "also": "x"})
        assert saved.json()["comparisons"][0]["n_runs"] == 8
        repeated = pd.read_csv(io.BytesIO(client.get("/api/v1/comparisons/repeat?name=by/api&format=csv").content))
        assert (repeated["protein_group"][0], repeated["has_changed"].any()) == ("P0000", False)
        client.post("/comparisons", data={"name": "by page", "a": "t", "b": "c", "background": "P001* P002*"})
        assert "as they were when it was saved" in client.get("/comparisons/by page").text
        client.post("/comparisons/remove", data={"name": "by page"})
        client.post("/api/v1/comparisons/remove", json={"name": "by/api"})
        assert client.get("/api/v1/comparisons").json() == []
        repo.remove("x1")
        assert "x1" in client.get("/manage/changes").text
