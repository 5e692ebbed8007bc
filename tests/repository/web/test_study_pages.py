"""Studies and samples on the web."""

import pandas as pd
import pytest

import ionrepo
from support.pages import notes, table
from support.staff import acting, staff
from support.tables import MOUSE, study, write
from support.web import client_of, finished

SHEET = pd.DataFrame(
    {"run": ["r1", "r2", "r3"], "condition": ["fed", "fed", "<b>fasted"], "sample": ["M1", "M1", "M2"]}
)
SHEET["sex"] = ["f", "f", "m"]
DESIGN = "2 conditions, 1 sample each, 1 to 2 injections"


def send(client, runs, sheet=None, **options):
    files = [("files", ("report.tsv", study(runs=runs, n_proteins=2).to_csv(sep="\t", index=False)))]
    if sheet is not None:
        files.append(("samples", ("samples.csv", sheet.to_csv(index=False))))
    job = finished(client, client.post("/api/v1/uploads", files=files, data=MOUSE | options))
    assert job["status"] == "done", job
    return job


def test_two_uploads_of_a_report_are_two_studies_unless_they_name_one(repo, tmp_path):
    with client_of(repo, tmp_path) as client:
        send(client, ["yeast_1", "yeast_2"])
        send(client, ["a", "b"])
        send(client, ["yeast_3"], study="yeast")
        listed = table(client.get("/studies"), "studies")
    assert (listed["study"], listed["runs"]) == (["a", "yeast"], ["2", "3"])


def test_a_study_arrives_by_its_sheet_and_its_design_is_shown(repo, tmp_path):
    with client_of(repo, tmp_path) as client:
        send(client, ["r1"], SHEET)
        job = send(client, ["r2", "r3"], SHEET)
        (name,) = {run["study"] for run in job["runs"]}
        assert f"Study {name}: {DESIGN}." in notes(client.get(f"/uploads/{job['id']}"))
        for address in (f"/studies/{name}", "/samples"):
            samples = table(client.get(address), "samples")
            assert (samples["condition"], samples["sex"], samples["injections"]) == (
                ["fed", "<b>fasted"],
                ["f", "m"],
                ["2", "1"],
            )
        assert client.get("/api/v1/studies").json()[0]["design"] == DESIGN
        assert client.get("/studies/unknown").status_code == 404


def test_studies_are_renamed_merged_and_removed_from_pages(repo, tmp_path):
    for name in ("a/1", "b", "c"):
        repo.upload(write(tmp_path / "runs.tsv", study(runs=[f"run {name}"], n_proteins=2)), study=name, **MOUSE)
    with client_of(repo, tmp_path) as client:

        def post(address, **form):
            return client.get(client.post(address, data=form).headers["Location"])

        assert "There is a study 'b' already" in notes(post("/manage/rename_study", study="a/1", name="b"))[0]
        assert notes(post("/manage/rename_study", study="a/1", name="liver")) == ["The study a/1 is now called liver."]
        assert notes(post("/manage/merge_studies", into="liver", study=["b"])) == [
            "The study now has 2 runs: 2 samples, no conditions."
        ]
        renamed = client.post("/api/v1/manage/rename_study", json={"study": "c", "name": "d"})
        assert renamed.json()["studies"][0]["study"] == "d"
        assert "Remove the study liver?" in client.post("/manage/removal", data={"whole_study": "liver"}).text
        merged = client.post("/api/v1/manage/merge_studies", json={"studies": ["d", "liver"]})
        assert merged.json()["studies"][0]["n_runs"] == 3
        assert len(client.post("/api/v1/manage/remove", json={"study": "d"}).json()["runs"]) == 3


def test_an_uploader_changes_only_studies_whose_runs_are_all_theirs(repo, tmp_path):
    staff(repo)
    repo.upload(write(tmp_path / "a.tsv", study(runs=["a"])), study="theirs", **MOUSE)
    with acting(repo, "uploader") as uploader:
        uploader.upload(write(tmp_path / "b.tsv", study(runs=["b"])), study="mine", **MOUSE)
        with pytest.raises(ionrepo.IonrepoError, match="uploaded"):
            uploader.rename_study("theirs", "taken")
        with pytest.raises(ionrepo.IonrepoError, match="uploaded"):
            uploader.merge_studies("mine", into="theirs")
        assert uploader.rename_study("mine", "new")["study"].tolist() == ["new"]
