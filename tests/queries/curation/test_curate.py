"""Outliers are flagged, left out of pooled answers, and can be brought back."""

import numpy as np
import pandas as pd
import psycopg
import pytest

import ionrepo
from support import command as cli
from support.shared import real
from support.tables import MOUSE, study, write

RUNS = [f"r{n}" for n in range(8)]


@pytest.fixture
def faulty(repo, tmp_path):
    """Simulated runs with three faults, and the peptide of each."""
    rows = study(runs=RUNS, shared=False)
    interfered, late, foreign = rows["peptide"].unique()[:3]
    rows.loc[(rows["run"] == "r1") & (rows["peptide"] == interfered) & (rows["ion"] == "y4"), "intensity"] *= 6
    rows.loc[(rows["run"] == "r2") & (rows["peptide"] == late), "rt_min"] += 3
    is_foreign = rows["peptide"] == foreign
    noise = np.random.default_rng(0).lognormal(0, 0.05, 40)
    rows.loc[is_foreign, "intensity"] = np.tile([900.0, 500, 30, 20, 10], 8) * noise
    rows.loc[is_foreign & (rows["run"] == "r3"), "intensity"] = [10, 30, 400, 900, 700]
    repo.upload(write(tmp_path / "a.tsv", rows), **MOUSE)
    return repo, interfered, late, foreign


def test_faults_are_flagged_left_out_and_undone(faulty):
    repo, interfered, late, foreign = faulty

    def pooled(peptide, **options):
        return repo.spectrum(peptide, **options).set_index("ion").loc["y4"]

    before = repo.sql("SELECT * FROM ion_maps ORDER BY peptidoform, ion")
    assert len(repo.curate(dry_run=True)) == 3
    assert repo.flags().empty
    flags = repo.curate()
    assert flags[["run", "sequence", "kind"]].values.tolist() == [
        ["r1", interfered, "fragment"],
        ["r2", late, "retention_time"],
        ["r3", foreign, "spectrum"],
    ]
    assert "later" in flags["reason"][1]
    assert pooled(interfered).n_runs == 7
    assert pooled(interfered, include_flagged=True).n_runs == 8
    assert pooled(foreign).n_runs == 7
    assert repo.spectrum(interfered)["f2_cv"].max() < 0.1  # its sisters no longer suffer from the inflated sum
    assert pooled(late).rt_std_sd < 0.1 * pooled(late, include_flagged=True).rt_std_sd
    is_flagged = repo.sql("SELECT is_flagged FROM fragments")["is_flagged"]
    assert (len(is_flagged), is_flagged.sum()) == (1600, 6)

    cli.run("curate", "--undo", flags["flag_id"][0], "--db", repo.url)
    curated_again = repo.curate()
    assert curated_again["flag_id"].tolist() == flags["flag_id"].tolist()
    assert curated_again["is_active"].tolist() == [False, True, True]
    repo.set_flags(None, active=False)
    pd.testing.assert_frame_equal(repo.sql("SELECT * FROM ion_maps ORDER BY peptidoform, ion"), before)
    with pytest.raises(ionrepo.NotFoundError, match="no flag 999"):
        repo.set_flags(999, active=True)
    repo.remove("r1")
    assert len(repo.flags()) == 2


def test_too_few_replicates_flag_nothing(faulty):
    assert faulty[0].curate(min_runs=9).empty


def test_planted_faults_in_real_runs(repo, tmp_path, yeast_lip):
    """The real runs' own values count as clean, though some are true interferences."""
    rows = yeast_lip.sql("SELECT run, 'P' AS protein, peptidoform AS peptide, charge, ion, intensity FROM fragments")
    every_other_peptide = sorted(rows["peptide"].unique())[::2]
    rows = rows[rows["peptide"].isin(every_other_peptide)].dropna().sort_values(list(rows.columns), ignore_index=True)
    n_runs = rows.groupby(["peptide", "charge", "ion"])["run"].transform("size")
    # Faults are planted in spectra with five or more ions that all six runs have.
    rich = rows[(n_runs == 6).groupby([rows["run"], rows["peptide"], rows["charge"]]).transform("sum") >= 5]
    planted = rich[n_runs[rich.index] == 6].sample(frac=1, random_state=0).drop_duplicates("peptide").head(200)
    rows.loc[planted.index, "intensity"] *= 5
    repo.upload(write(tmp_path / "a.tsv", rows), organism="yeast", tissue="unknown")
    repo.curate()
    judged = rows.merge(
        repo.sql("SELECT run, peptidoform AS peptide, charge, ion, is_flagged FROM fragments"), how="left"
    )
    assert judged["is_flagged"][planted.index].mean() > 0.7
    assert judged["is_flagged"].drop(planted.index).mean() < 0.01


def test_planted_times_in_real_runs(repo, tmp_path):
    report = pd.read_csv(real("dia/diann/thp1_15runs/diann_report.tsv.gz"), sep="\t")
    frequent = report[(report.groupby("Precursor.Id")["Run"].transform("size") >= 8) & (report["Q.Value"] < 0.001)]
    planted = frequent.sample(frac=1, random_state=0).drop_duplicates("Precursor.Id").head(100)
    report.loc[planted.index, "RT"] += 0.05 * np.ptp(report["RT"]) * np.resize([1, -1], len(planted))
    repo.upload(write(tmp_path / "report.tsv", report), organism="human", tissue="unknown")
    repo.curate()
    stored = repo.sql("SELECT run, rt_min, is_flagged FROM precursors")
    is_planted = (stored["run"] + stored["rt_min"].round(4).astype(str)).isin(
        planted["Run"] + report["RT"][planted.index].round(4).astype(str)
    )
    assert stored["is_flagged"][is_planted].mean() > 0.9
    assert stored["is_flagged"][~is_planted].mean() < 0.01


def test_planted_spectra_in_the_simulated_study(repo, demo, tmp_path):
    rows = demo[0].sql(
        "SELECT run, 'P' AS protein, peptidoform AS peptide, charge, ion, intensity FROM fragments "
        "WHERE run ~ 'rat' AND ion IS NOT NULL ORDER BY 1, 3, 4, 5"
    )
    spectra = rows.groupby(["run", "peptide", "charge"])
    rich = rows[(spectra["ion"].transform("size") >= 8) & (rows.groupby("peptide")["run"].transform("nunique") == 9)]
    planted = rich.sample(frac=1, random_state=0).drop_duplicates("peptide").head(100)[["run", "peptide", "charge"]]
    random = np.random.default_rng(0)
    unlike = set()
    for key in planted.itertuples(index=False):
        peaks = spectra.indices[tuple(key)]
        before = rows["intensity"][peaks].to_numpy()
        after = random.permutation(before)
        rows.loc[peaks, "intensity"] = after
        if before @ after / (before @ before) < 0.55:  # a shuffled spectrum can resemble its original
            unlike.add(key.peptide)
    repo.upload(write(tmp_path / "a.tsv", rows), **MOUSE)
    flags = repo.curate()
    is_planted = (flags["run"] + flags["peptidoform"]).isin(planted["run"] + planted["peptide"])
    detected = unlike.intersection(flags.loc[is_planted & (flags["kind"] == "spectrum"), "peptidoform"])
    assert len(detected) >= 0.9 * len(unlike) > 20
    assert (~is_planted).sum() < 0.01 * spectra.ngroups


def test_a_runs_spread_of_times_does_not_depend_on_the_batches(repo, tmp_path, monkeypatch):
    rows = study(runs=RUNS, shared=False)
    offsets = pd.Series(np.random.default_rng(0).normal(0, 0.4, 40), rows["peptide"].unique())
    offsets.iloc[20] = 9
    rows["rt_min"] += rows["peptide"].map(offsets) * (rows["run"] == "r2")  # a run that scatters, with one true fault
    repo.upload(write(tmp_path / "a.tsv", rows), **MOUSE)
    whole = repo.curate(dry_run=True, jobs=1).drop(columns="flag_id")
    assert whole[["run", "sequence"]].values.tolist() == [["r2", offsets.index[20]]]
    monkeypatch.setattr("ionrepo.queries.curation.outliers._BATCH_OBSERVATIONS", 20)
    pd.testing.assert_frame_equal(repo.curate(dry_run=True, jobs=1)[whole.columns[:-1]], whole.iloc[:, :-1])


def test_other_scales_and_acquisition_modes_are_no_replicates(faulty, tmp_path):
    repo = faulty[0]
    other = study(seed=1, runs=["alone"], shared=False)
    shared = study(runs=["alone"], shared=False).iloc[25:30]
    repo.upload(write(tmp_path / "b.tsv", pd.concat([other, shared.assign(rt_min=shared["rt_min"] + 6)])), **MOUSE)
    assert repo.runs()["rt_scale"].nunique() == 2
    with psycopg.connect(repo.url) as db:
        db.execute("UPDATE ionrepo_store.run SET acquisition = 'DDA' WHERE name = 'r3'")
    assert repo.curate()["run"].tolist() == ["r1", "r2"]
