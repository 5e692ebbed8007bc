"""Profile amounts: what they are, where their responses come from, and that they keep in step with the runs."""

import numpy as np
import pandas as pd
import pytest

from support.profiles import measured, peptide
from support.tables import MOUSE, assert_same_content, content, plgs_row, spectrum, write

LEVELS = pd.DataFrame({"r1": [1000, 400], "r2": [2000, 400], "r3": [500, 400], "r4": [1000, 800]}, index=["A", "B"])


def amounts(repo, column="profile_amount"):
    return repo.sql("SELECT * FROM proteins").pivot(index="protein_group", columns="run", values=column)


def with_a_stray(rows):
    """Return the rows with one of B's peptides fifty times too intense in r1."""
    rows.loc[(rows["run"] == "r1") & (rows["peptide"] == peptide(8 + 4)), "intensity"] *= 50
    return rows


def upload(repo, tmp_path, rows, runs=None, **options):
    rows = rows if runs is None else rows[rows["run"].isin(runs)]
    repo.upload(write(tmp_path / "report.tsv", rows), **MOUSE, **{"experiment": "study", **options})


def test_the_second_pass_only_fills_up_a_hi3(repo, tmp_path):
    matches = [("A", 100, 1), ("A", 80, 1), ("A", 60, 1), ("A", 9000, 2), ("B", 30, 1), ("B", 20, 1), ("B", 70, 2)]
    matches.append(("B", 40, 2))
    rows = [
        plgs_row(protein, peptide(number), number, intensity, matchType=f"PepFrag{search_pass}")
        for number, (protein, intensity, search_pass) in enumerate(matches)
    ]
    repo.upload(write(tmp_path / "a_IA_final_fragment.csv", rows), **MOUSE)
    assert amounts(repo, "hi3")["a"].tolist() == [80, 40]
    assert amounts(repo, "n_peptides")["a"].tolist() == [4, 4]
    repo.refresh()
    assert amounts(repo, "hi3")["a"].tolist() == [80, 40]


def test_a_stray_and_a_missing_peptide_move_hi3_and_not_the_profile(repo, tmp_path):
    rows = with_a_stray(measured(LEVELS))
    upload(repo, tmp_path, rows[(rows["run"] != "r2") | (rows["peptide"] != peptide(0))], standard="B=50")
    assert amounts(repo, "hi3").loc["B", "r1"] > 2000
    assert amounts(repo, "hi3").loc["A", "r2"] < 1300
    np.testing.assert_allclose(amounts(repo), LEVELS, rtol=0.01)
    np.testing.assert_allclose(amounts(repo, "profile_fraction"), LEVELS / LEVELS.sum(), rtol=0.01)
    np.testing.assert_allclose(amounts(repo, "profile_fmol"), 50 * LEVELS / LEVELS.loc["B"], rtol=0.01)
    assert repo.sql("SELECT DISTINCT profile_source, profile_n_runs FROM proteins").values.tolist() == [["study", 4]]


def test_standard_errors_cover_the_truth(repo, tmp_path):
    random = np.random.default_rng(1)
    levels = pd.DataFrame(random.lognormal(10, 1, (200, 8))).add_prefix("r").rename(index="P{:03}".format)
    upload(repo, tmp_path, measured(levels, 6, noise=0.2))
    error = np.log(amounts(repo) / levels)
    # The standard error does not cover a protein's scale. Taking that out costs one of its eight degrees of freedom.
    centred_error = error.sub(error.mean(axis=1), axis=0) * np.sqrt(8 / 7)
    scores = centred_error / (amounts(repo, "profile_se") / amounts(repo))
    coverage = (scores.abs() < 1.96).mean(axis=None)
    assert 0.88 < coverage < 0.98


def test_isoforms_stay_apart(repo, tmp_path):
    rows = measured(LEVELS, 3)
    shared = []
    for run, levels in LEVELS.items():
        shared += spectrum(run, "A;B", "SHAREDK", ions={"y3": levels.sum() / 4})
    upload(repo, tmp_path, pd.concat([rows, pd.DataFrame(shared)]))
    np.testing.assert_allclose(amounts(repo), LEVELS)


def test_a_protein_keeps_its_responses_when_its_group_changes(repo, tmp_path):
    rows = measured(LEVELS)
    rows.loc[rows["peptide"].isin(map(peptide, [3, 4])), "protein"] = "A;Z"
    upload(repo, tmp_path, rows[(rows["run"] != "r2") | (rows["protein"] != "A")])
    assert amounts(repo).loc["A;Z", "r2"] == pytest.approx(2000)


def test_several_uploads_edits_and_removals_give_what_one_upload_does(repo, loaded, tmp_path):
    rows = with_a_stray(measured(LEVELS, noise=0.1))
    whole = loaded()
    upload(whole, tmp_path, rows)
    upload(repo, tmp_path, measured(LEVELS.add_prefix("other_") * 3, noise=0.3, seed=1))
    for run in ("r3", "r1", "r4"):
        upload(repo, tmp_path, rows, [run])
    upload(repo, tmp_path, rows.assign(intensity=5), ["r2"], experiment="mistyped")
    upload(repo, tmp_path, rows, ["r2"], experiment="mistyped", replace=True)
    repo.edit("r2", experiment="study")
    repo.remove([f"other_r{number}" for number in (1, 2, 3, 4)])
    assert_same_content(content(whole, ["precursors", "proteins"]), content(repo, ["precursors", "proteins"]))
    repo.remove(["r2", "r3", "r4"])
    assert amounts(repo).equals(amounts(repo, "hi3"))


@pytest.mark.parametrize(("instrument", "source", "n_runs"), [("Astral", "instrument", 4), ("timsTOF", "hi3", 0)])
def test_a_lone_run_borrows_only_from_its_instrument(repo, tmp_path, instrument, source, n_runs):
    rows = with_a_stray(measured(LEVELS))
    upload(repo, tmp_path, rows, ["r1"], experiment="lone", instrument=instrument)
    assert amounts(repo, "profile_source")["r1"].tolist() == ["hi3", "hi3"]
    upload(repo, tmp_path, rows, ["r2", "r3", "r4"], instrument="Astral")
    protein = repo.sql("SELECT * FROM proteins WHERE (run, protein_group) = ('r1', 'B')").iloc[0]
    assert (protein.profile_source, protein.profile_n_runs) == (source, n_runs)
    assert protein.profile_amount == pytest.approx(400 if n_runs else protein.hi3, rel=0.01)
    assert np.isnan(protein.profile_se) == (source == "hi3")


def test_a_lone_run_keeps_its_hi3_where_its_peptides_do_not_bear_out_the_responses(repo, tmp_path):
    rows = measured(LEVELS)
    of_lone_run = rows.index[(rows["run"] == "r1") & (rows["protein"] == "A")]
    rows.loc[of_lone_run, "intensity"] = rows["intensity"][of_lone_run[::-1]].to_numpy()  # as by another digestion
    upload(repo, tmp_path, rows, ["r1"], experiment="lone")
    upload(repo, tmp_path, rows, ["r2", "r3", "r4"])
    assert amounts(repo, "profile_source")["r1"].tolist() == ["hi3", "instrument"]


def test_fractions_count_once(repo, tmp_path):
    rows = measured(LEVELS[["r1", "r2"]])
    rows["run"] += np.where(rows.index % 2, "_a", "_b")
    sheet = [{"run": run, "sample": run[:2], "fraction": run[-1]} for run in rows["run"].unique()]
    upload(repo, tmp_path, rows, samples=write(tmp_path / "sheet.csv", sheet))
    np.testing.assert_allclose(amounts(repo), LEVELS[["r1", "r1", "r2", "r2"]])
    assert amounts(repo, "profile_fraction").sum().tolist() == pytest.approx([1] * 4)
    assert set(amounts(repo, "profile_n_runs").stack()) == {2}


def test_a_large_study_serves_a_new_run_from_stored_responses_until_it_has_grown(repo, tmp_path, monkeypatch):
    monkeypatch.setattr("ionrepo.loaders.store.pools.ALWAYS_LEARNED", 10)
    monkeypatch.setattr("ionrepo.queries.selection.staleness.QUICK_PRECURSORS", 10)
    monkeypatch.setattr("ionrepo.loaders.store.profile_parts._PART_PEPTIDES", 30)
    levels = pd.concat([LEVELS.add_prefix("old_"), LEVELS.add_prefix("older_") * 2, LEVELS], axis=1)
    rows = with_a_stray(measured(levels))
    upload(repo, tmp_path, rows, levels.columns[:8])
    upload(repo, tmp_path, pd.concat([rows, pd.DataFrame(spectrum("r1", "NEW", "NEWK"))]), ["r1"])
    assert amounts(repo)["r1"].tolist() == pytest.approx([1000, 400, 100], rel=0.01)
    assert amounts(repo, "profile_n_runs")["r1"].tolist() == [8, 8, 0]
    assert amounts(repo, "profile_fraction")["r1"].sum() == pytest.approx(1)
    upload(repo, tmp_path, rows, ["r2"])
    assert amounts(repo, "profile_n_runs")["r1"].tolist() == [10, 10, 0]
