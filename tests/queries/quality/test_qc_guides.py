"""Guide sets fix the limits, the CUSUM finds what they miss, and both outlast what happens to the runs."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ionrepo
from support import command as cli
from support.drift import ERRORS, drifting, run_file
from support.tables import MOUSE

pytestmark = pytest.mark.filterwarnings("ignore::ionrepo.IonrepoWarning")
MASS = "mass_error_median_ppm"


def test_guide_runs_fix_the_limits_and_the_cusum_finds_a_drift_within_them(repo, tmp_path):
    drifting(repo, tmp_path)
    assert set(repo.qc()["status"]) == {"pass"}
    added = repo.add_guide_set(start="2024-03-01", end="2024-03-06")
    assert added["runs"].tolist() == ["r1;r2;r3;r4;r5;r6"]
    trend = repo.qc(metric=MASS)
    assert trend["is_guide"].tolist() == [True] * 6 + [False] * 8
    # The guide runs vary by less than the floor of 1 ppm, so each run adds its error less 0.5.
    np.testing.assert_allclose(trend[["centre", "lower", "upper"]], [[0, -3, 3]] * 14, atol=1e-6)
    assert trend["cusum_up"][6:].tolist() == pytest.approx([0, 1, 2.5, 4.5, 6.5, 8.5, 8, 7.5], abs=1e-5)
    assert repo.qc().query("status != 'pass'")["run"].tolist() == ["r11", "r12"]  # and not those after the repair
    assert repo.qc("r11")["reasons"][0].startswith("median mass error (ppm): drifted up to 2.5, where the guide runs")
    whole = repo.qc(trend=True)
    for chosen in ({"run": "r12"}, {"last": 3}, {"metric": "rt_scatter"}):
        part = repo.qc(trend=True, **chosen)
        assert 0 < len(part) < len(whole)
        pd.testing.assert_frame_equal(part, whole.merge(part[["run", "metric"]]))

    repo.add_guide_set([f"r{n}" for n in range(8, 13)])
    later = repo.qc(metric=MASS)
    assert later["guide_set"].tolist() == [1] * 7 + [2] * 7
    sd = np.std(ERRORS[7:12], ddof=1) * stats.t.ppf(stats.norm.cdf(3), 4) / 3 * 1.2**0.5
    assert later["upper"].iloc[-1] == pytest.approx(2.2 + 3 * sd)
    repo.remove_guide_set(2)
    pd.testing.assert_frame_equal(repo.qc(trend=True), whole)


def test_guide_runs_bind_other_samples_only_by_the_instruments_metrics(repo, tmp_path):
    drifting(repo, tmp_path)
    repo.edit(run="r14", tissue="brain")
    repo.edit(run="r13", instrument="Another")
    repo.add_guide_set(end=dt.date(2024, 3, 5))
    guided = repo.qc(trend=True).dropna(subset="guide_set").groupby("run")["metric"].agg(set)
    assert "r13" not in guided
    assert MASS in guided["r14"]
    assert {"n_precursors", "spectrum_agreement"} <= guided["r12"] - guided["r14"]


def test_sets_and_notes_outlast_replacing_editing_restoring_and_removing(repo, new_database, tmp_path):
    drifting(repo, tmp_path)
    repo.add_guide_set(end="2024-03-05")
    repo.add_note("column  changed", date="2024-03-12 14:30", instrument="q-tof")
    repo.upload(run_file(tmp_path, "r2", 0.9), replace=True, **MOUSE)
    assert repo.qc("r2")[MASS][0] == pytest.approx(0.9)
    assert sorted(repo.sql("SELECT run FROM guide_runs")["run"]) == ["r1", "r2", "r3", "r4", "r5"]
    repo.edit(run="*", instrument="Synapt", experiment="standards")
    assert repo.sql("SELECT instrument, note, happened_at FROM qc_notes").to_numpy().tolist() == [
        ["Synapt", "column changed", pd.Timestamp("2024-03-12 14:30")]
    ]
    repo.backup(tmp_path / "backup.zip")
    with ionrepo.connect(new_database()) as restored:
        restored.restore(tmp_path / "backup.zip")
        pd.testing.assert_frame_equal(restored.guide_sets(), repo.guide_sets())
        assert restored.add_note("cleaned")["note_id"].tolist() == [2]
    with pytest.warns(ionrepo.IonrepoWarning, match="Guide set 1 lost 1 run.*not used"):
        repo.remove("r1")
    assert repo.guide_sets()["is_used"].tolist() == [False]
    assert repo.qc(trend=True)["guide_set"].isna().all()
    assert len(repo.notes()) == 1


def test_what_is_refused_changes_nothing(repo, tmp_path):
    drifting(repo, tmp_path)
    repo.edit(run="r14", instrument="Another")
    repo.add_guide_set(end="2024-03-05")
    for words, call in {
        "Choose the guide runs": repo.add_guide_set,
        "at least 5 runs, and 2": lambda: repo.add_guide_set("r7", "r8"),
        "of one instrument": lambda: repo.add_guide_set(start="2024-03-08"),
        r"already: r5 \(set 1\)": lambda: repo.add_guide_set(start="2024-03-05", end="2024-03-10"),
        "not a date": lambda: repo.add_note("x", date="03/04/2024"),
        "from 1 to 200": lambda: repo.add_note(" "),
        "control character": lambda: repo.add_note("a\0"),
        "no instrument 'QTOF'": lambda: repo.add_note("x", instrument="QTOF"),
        "no note": lambda: repo.remove_note(10**30),
        "no guide set 7": lambda: repo.remove_guide_set(7),
        "no metric": lambda: repo.qc(metric="mass"),
        "no series": lambda: repo.qc(series="Q"),
    }.items():
        with pytest.raises(ionrepo.IonrepoError, match=words):
            call()
    assert (len(repo.guide_sets()), len(repo.notes())) == (1, 0)


def test_the_commands(repo, tmp_path):
    def printed(*words):
        return cli.run(*words, "--db", repo.url).stdout

    drifting(repo, tmp_path)
    printed("guide", "add", "--from", "2024-03-01", "--to", "2024-03-06")
    printed("note", "add", "calibrated", "--date", "2024-03-13", "--instrument", "Q-TOF")
    assert "Q-TOF" in printed("guide", "list")
    assert "calibrated" in printed("note", "list")
    assert "CUSUM+" in printed("qc", "r12", "--metric", MASS)
    printed("qc", "--metric", MASS, "-o", str(tmp_path / "chart.svg"))
    assert all(f">{text}" in (tmp_path / "chart.svg").read_text() for text in ("calibrated", "2024-03-", "Drift from"))
    printed("guide", "remove", "1")
    printed("note", "remove", "1")
    assert repo.guide_sets().empty
    assert repo.notes().empty


def test_kept_comparisons_end_with_anyones_next_change(repo, tmp_path):
    drifting(repo, tmp_path)
    before = repo.qc_with_trend().runs
    pd.testing.assert_frame_equal(repo.qc(), before)
    with ionrepo.connect(repo.url) as other:
        other.edit(run="r1", instrument="Another")
    assert before["spectrum_agreement"][0] > 0.9
    assert np.isnan(repo.qc("r1")["spectrum_agreement"][0])
