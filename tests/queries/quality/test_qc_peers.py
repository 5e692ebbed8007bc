"""A verdict depends on a run and its peers, and on nothing else in the repository."""

import json

import numpy as np
import pandas as pd
import pytest

import ionrepo
from ionrepo.science.quality.peers import time_scatter
from support import command as cli
from support.shared import real
from support.tables import MOUSE, study, write

pytestmark = pytest.mark.filterwarnings("ignore::ionrepo.IonrepoWarning")


def judged(repo, **filters):
    """Return the table of `qc` without the two columns that depend on the order of uploads."""
    return repo.qc(**filters).drop(columns=["run_id", "rt_residual"])


def test_no_verdict_depends_on_other_studies_the_order_of_uploads_or_refresh(repo, new_database, tmp_path):
    rows = study(runs=[f"r{n}" for n in range(1, 6)], n_proteins=12)
    is_bad = rows["run"] == "r1"
    noise = np.random.default_rng(0).normal(0, 1, is_bad.sum() // 5).repeat(5)
    rows.loc[is_bad, "rt_min"] += noise
    files = [write(tmp_path / f"{name}.tsv", of_run) for name, of_run in rows.groupby("run")]
    repo.upload(files, experiment="ours", **MOUSE)
    alone = judged(repo)
    assert alone["status"].tolist() == ["fail", *["pass"] * 4]
    assert alone["reasons"][0].startswith("scatter of times")

    # The same software and peptides, with other spectra, other times and more proteins.
    other = study(runs=[f"o{n}" for n in range(8)], n_proteins=30)
    other = other.assign(intensity=1e9 / other["intensity"] ** 2, rt_min=other["rt_min"] + other.index // 40 % 3)
    with ionrepo.connect(new_database()) as mixed:
        mixed.upload(write(tmp_path / "other.tsv", other), **MOUSE)
        for file in reversed(files):
            mixed.upload(file, experiment="ours", **MOUSE)
        pd.testing.assert_frame_equal(judged(mixed, experiment="ours"), alone)
        mixed.refresh()
        pd.testing.assert_frame_equal(judged(mixed, experiment="ours"), alone)


def test_a_plgs_study_passes_after_a_dda_study_as_it_does_alone(repo):
    repo.upload(real("dda/quantmsio"), organism="human", tissue="unknown")
    repo.upload(sorted(real("plgs/peptide/synapterdata").glob("*25fmol*")), organism="E. coli", tissue="unknown")
    table = repo.qc(software="PLGS")
    assert table["status"].tolist() == ["pass"] * 3
    assert table["not_judged"].str.contains("scatter of times").all()


def test_a_small_study_borrows_the_peers_of_a_named_instrument(repo, tmp_path):
    repo.upload(write(tmp_path / "a.tsv", study(runs=["a1", "a2", "a3"], n_proteins=20)), instrument="A", **MOUSE)
    repo.upload(write(tmp_path / "b.tsv", study(runs=["b1"], n_proteins=5)), instrument="A", **MOUSE)
    repo.upload(write(tmp_path / "c.tsv", study(runs=["c1"], n_proteins=5)), instrument="C", **MOUSE)
    assert repo.qc("b1", "c1")["status"].tolist() == ["fail", "pass"]


def test_what_needs_peers_is_not_judged_without_them(repo, tmp_path):
    rows = study(runs=["r1", "r2"])
    rows.loc[rows["run"] == "r2", "intensity"] = np.random.default_rng(0).lognormal(5, 3, len(rows) // 2)
    repo.upload(write(tmp_path / "a.tsv", rows), **MOUSE)
    trend = repo.qc("r1", trend=True).set_index("metric")
    assert trend.loc["spectrum_agreement", "value"] < 0.8  # but which of the two is wrong?
    assert trend.loc[trend["status"] != "not judged", "status"].to_dict() == {"contaminant_share": "pass"}
    table = repo.qc()
    assert table.columns[-4:].tolist() == ["n_judged", "n_metrics", "study", "borrows_peers"]
    assert table[["status", "n_judged", "n_metrics"]].values.tolist() == [["pass", 1, 9]] * 2
    assert "2 runs: not judged" in cli.run("qc", "--strict", "--db", repo.url).stdout
    for runs in (["r1"], []):
        repo.qc(runs, output=tmp_path / "x.html")
        assert "not judged" in (tmp_path / "x.html").read_text()
    repo.qc(output=tmp_path / "x.mzQC")
    metrics = json.loads((tmp_path / "x.mzQC").read_text())["mzQC"]["runQualities"][0]["qualityMetrics"]
    assert "protein groups" in {metric["name"]: metric["value"] for metric in metrics}["not_judged"]


def test_time_scatter_ignores_the_gradient_and_follows_the_noise():
    random = np.random.default_rng(0)
    times = random.uniform(0, 100, 400)
    peers = np.array([times, 3 * times + 7, times + times**2 / 200])
    assert time_scatter(times, peers) < 1e-5
    # The median of |N(0, 1)| is 0.674, and the two neighbours add about 0.6 of the variance.
    assert time_scatter(times, peers[:1] + random.normal(0, 1, 400)) == pytest.approx(0.674 * 1.6**0.5 / 100, rel=0.2)
    assert np.isnan(time_scatter(times[:10], peers[:, :10]))
