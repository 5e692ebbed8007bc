"""Matching a sample through the web: who sees what, how long it stays, and real chromatograms in Chromium."""

import os

import numpy as np
import pandas as pd
import psycopg
import pytest
from playwright.sync_api import expect

from support.dia import ions_of, write_run
from support.pages import links, notes, table
from support.shared import real
from support.spectra import library_rows, peptides
from support.staff import staff
from support.tables import MOUSE, study, write
from support.web import client_of, finished, visiting


def test_a_viewers_match_is_private_stores_nothing_and_is_cleared_away(repo, tmp_path):
    rows = study(runs=("r1", "r2", "new"))
    repo.upload(write(tmp_path / "a.tsv", rows.query("run != 'new'")), **MOUSE)
    sample = write(tmp_path / "new.tsv", rows.query("run == 'new' and not protein.str.contains('P3')"))
    tokens = staff(repo)
    viewer = {"headers": tokens["viewer"]}

    def send(**fields):
        return client.post(
            "/api/v1/match/uploads", files={"file": ("new.tsv", sample.read_bytes())}, data=fields, **viewer
        )

    with client_of(repo, tmp_path, anonymous=True) as client:
        assert "no value for `ppm`" in send(ppm="nan").json()["error"]
        job = finished(client, send(proteins="P1, P3\nnope", max_q="0.05", organism="mouse"), **viewer)
        assert (job["n_present"], job["n_absent"], job["has_chromatograms"]) == (1, 1, False)
        assert "no protein 'nope'" in job["warnings"][0]
        verdicts = client.get(f"{job['url']}/proteins", **viewer).json()
        assert [(row["protein"], row["status"]) for row in verdicts] == [("P1", "present"), ("P3", "absent")]
        assert client.get(f"{job['url']}/precursors", **viewer).status_code == 404
        assert 'value="0.05"' in client.get(f"/match?again={job['id']}", **viewer).text
        page = f"/match/{job['id']}"
        for path in (job["url"], f"{job['url']}/proteins", page, f"{page}/proteins/P3", f"/match?again={job['id']}"):
            answers = [client.get(path, headers=tokens[who]).status_code for who in ("viewer", "admin", "uploader")]
            assert answers == [200, 200, 404], path
        assert client.get("/api/v1/uploads", headers=tokens["admin"]).json() == []
    assert repo.runs()["run"].tolist() == ["r1", "r2"]

    (kept,) = (tmp_path / "uploads").glob("results-*")
    with client_of(repo, tmp_path) as client:
        assert client.get(page, **viewer).status_code == 200
    os.utime(kept, (0, 0))
    with psycopg.connect(repo.url) as db:
        db.execute("UPDATE ionrepo_store.upload_job SET created_at = now() - interval '15 days'")
    with client_of(repo, tmp_path) as client:
        assert client.get("/api/v1/match", **viewer).json() == []
    assert not kept.exists()


def test_an_account_has_only_so_many_matches_waiting(repo, tmp_path):
    client = client_of(repo, tmp_path)  # not started, so that nothing works through the queue
    answers = [client.post("/api/v1/match/uploads", files={"file": ("a.tsv", b"x")}).status_code for _ in range(6)]
    assert answers == [202] * 5 + [429]
    assert client.get("/api/v1/match/1/proteins").status_code == 409
    client.app.state.site.pool.close()
    client.app.state.site.bookkeeping.close()


@pytest.mark.slow
def test_from_a_raw_file_to_chromatograms(browser, loaded, tmp_path):
    repo = loaded(real("dia/encyclopedia"), organism="human", tissue="HeLa")
    with visiting(browser, repo.url, tmp_path) as page:
        page.goto("/match")
        page.get_by_label("Drop a file").set_input_files(real("spectra/hela_dia/BCS_hela_narrow_3_2.mzML"))
        page.get_by_role("button", name="Match").click()
        expect(page.get_by_role("progressbar", name="Progress")).to_be_visible()
        expect(page.get_by_role("heading", name="Verdicts")).to_be_visible(timeout=200_000)
        page.get_by_role("link", name="O75822;").click()
        expect(page.get_by_role("row", name="VLTPEEQLADK")).to_contain_text("found")
        page.wait_for_function("() => document.querySelector('figure img').naturalWidth > 0")

    # Each found precursor has its own traces: they have the ratios of its areas, which were worked out apart from them.
    found = pd.read_parquet(next(tmp_path.glob("uploads/results-*/precursors.parquet"))).query("status == 'found'")
    assert len(found) >= 10
    for precursor in found.itertuples():
        is_in_peak = abs(precursor.times - precursor.rt_min) <= precursor.reach_min
        sums = precursor.traces.reshape(len(precursor.ions), -1)[:, is_in_peak].sum(axis=1)
        cosine = sums @ precursor.ion_areas / np.linalg.norm(sums) / np.linalg.norm(precursor.ion_areas)
        assert cosine > 0.97


def test_fifteen_runs_get_one_warning_of_each_kind(timstof, tmp_path):
    report = real("dia/diann/thp1_15runs/diann_report.tsv.gz")
    sent = {"files": {"file": (report.name, report.read_bytes())}, "data": {"proteins": "P02768", "companions": 0}}
    with client_of(timstof, tmp_path) as client:
        job = finished(client, client.post("/api/v1/match/uploads", **sent))
        page = client.get(f"/match/{job['id']}")
    assert ["This concerns 15 runs" in warning for warning in notes(page)] == [True, True]
    assert "ions and ratios agree" not in page.text  # as these runs name no ions


def test_a_protein_that_only_a_library_knows_has_no_dead_link(repo, tmp_path):
    sequences = peptides(40)
    repo.upload(write(tmp_path / "a.tsv", library_rows(sequences)), **MOUSE, jobs=1)
    repo.export_library(tmp_path / "library.tsv", format="diann", jobs=1)
    repo.remove(experiment="a")
    repo.upload(tmp_path / "library.tsv", library=True)
    write_run(tmp_path / "new.mzML", ions_of(sequences))
    sample = {"file": ("new.mzML", (tmp_path / "new.mzML").read_bytes())}
    with client_of(repo, tmp_path) as client:
        sent = client.post("/api/v1/match/uploads", files=sample, data={"with_libraries": "true", "proteins": "P1"})
        verdicts_page = f"/match/{finished(client, sent)['id']}"
        assert f"{verdicts_page}/proteins/P1" in links(client.get(verdicts_page))
        evidence = client.get(f"{verdicts_page}/proteins/P1")
    assert "found" in table(evidence, "precursors")["status"]
    assert "It has no page of its own" in evidence.text
    assert [link for link in links(evidence) if link.startswith(("/proteins/", "/peptides/"))] == []
