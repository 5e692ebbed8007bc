"""The CUSUM's false alarms, and how soon it finds a drift. The slow tests print the figures of docs/validation.md."""

import numpy as np
import pandas as pd
import pytest

from ionrepo.science.quality.control_charts import cusum, guide_groups, guide_scale, is_drifting
from ionrepo.science.quality.verdicts import METRICS, MOST_PEERS, WARN_Z, Metric, control_limits, peer_scale, verdict
from support.laboratory import STUDIES, fill

RISING = Metric("rising", ".1f", 1, 1.0)
SEQUENCES = ("alphabase", "bruderer", "diapysef", "mouse_tissues", "parquet", "prism", "sgs", "thp1")  # 15 runs or more


def alarms(metric, values, n_guides):
    """For the runs after the guide runs: which are beyond the limit, and which drift."""
    centre, sd = guide_scale(metric, values[:n_guides])
    z = (metric.scaled(values[n_guides:]) - centre) / sd
    sides = [side * z for side in (1, -1) if metric.bad_side != -side]
    return np.any([own > WARN_Z for own in sides], 0), np.any([is_drifting(own, cusum(own)) for own in sides], 0)


def simulated(n_series, n_guides, sd, drift):
    values = sd * (
        np.random.default_rng(0).normal(size=(n_series, n_guides + len(drift))) + np.pad(drift, (n_guides, 0))
    )
    beyond, drifts = np.array([alarms(RISING, own, n_guides) for own in values]).transpose(1, 0, 2)
    by_peers = []
    for at in range(n_guides, values.shape[1]):  # as each run arrives
        centre, spread = peer_scale(RISING, values[:, max(at - MOST_PEERS, 0) : at])
        by_peers.append(values[:, at] > centre + WARN_Z * spread)
    return {"similar runs": np.transpose(by_peers), "guide limits": beyond, "CUSUM": drifts}


def delay(is_alarm):
    return np.median(np.where(is_alarm.any(axis=1), is_alarm.argmax(axis=1) + 1, np.inf))


def test_the_cusum_is_pages_recursion_within_its_bounds():
    z = np.array([1, 2, -1, np.nan, -3, 1.5])
    np.testing.assert_allclose(cusum(z), [0.5, 2, 0.5, np.nan, 0, 1])
    assert cusum(np.array([50.0, 50, 0])).tolist() == [2.5, 5, 4.5]
    assert cusum(np.full(100, 0.6))[-1] == pytest.approx(3)
    assert cusum(np.full(9, 3.0))[-1] == 10


def test_a_failed_guide_run_does_not_widen_the_limits():
    assert guide_scale(RISING, np.array([0.1, -0.1, 0, 0, 0, 40])) == pytest.approx((0, 1))
    assert guide_scale(RISING, np.array([0.1, -0.1, 0, 0, np.nan])) is None


def test_a_set_guides_its_kind_from_its_first_run_until_the_next_usable_set():
    sets = np.array([0, 2, 2, 0, 2, 2, 2, 3, 0, 1, 1, 1, 1, 1, 0, 0])
    found = guide_groups((np.arange(16) == 15).astype(int), sets)
    assert [(sets[guides[0]], others.tolist()) for guides, others in found] == [(2, [3, 7, 8]), (1, [14])]


def test_steady_runs_seldom_alarm_and_a_drift_is_found_before_the_limits_do():
    assert simulated(200, 10, 1, np.zeros(60))["CUSUM"].mean() < 0.01
    found = simulated(200, 10, 1, 0.05 * np.arange(1, 61))
    assert delay(found["CUSUM"]) < 35 < delay(found["guide limits"])


@pytest.mark.slow
def test_simulated_figures():
    for n_guides in (5, 10, 20):
        for sd in (0.5, 1, 3):
            steady = simulated(2000, n_guides, sd, np.zeros(100))
            print(n_guides, "guides, SD", sd, {name: f"{own.mean():.2%}" for name, own in steady.items()}, end=" ")
            print(f"series with a CUSUM alarm: {steady['CUSUM'].any(axis=1).mean():.1%}")
            assert steady["CUSUM"].mean() < 0.03
        for name, drift in {"1": np.ones(100), "2": np.full(100, 2.0), "0.05 a run": 0.05 * np.arange(1, 101)}.items():
            found = simulated(2000, n_guides, 1, drift)
            print(
                "  drift",
                name,
                {
                    how: f"run {delay(own)}, {own[:, :30].any(axis=1).mean():.0%} within 30"
                    for how, own in found.items()
                },
            )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ionrepo.IonrepoWarning")
def test_real_figures(repo):
    """Shuffled runs have no drift, so there each alarm is false. Ten are the guide runs."""
    fill(repo, [study for study in STUDIES if any(name in study for name in SEQUENCES)])
    random, rows = np.random.default_rng(0), []
    for series, trend in repo.qc(trend=True).groupby("series"):
        values = trend.pivot(index="run", columns="metric", values="value").loc[trend["run"].unique()]
        values = values[[name for name, own in values.items() if not np.isnan(METRICS[name].scaled(own)).any()]]
        for turn in range(101):
            order = random.permutation(len(values)) if turn else np.arange(len(values))
            found = np.any([alarms(METRICS[name], own.to_numpy()[order], 10) for name, own in values.items()], axis=0)
            rows += [(series, "shuffled" if turn else "by name", *own) for own in found.T]
    table = pd.DataFrame(rows, columns=["series", "order", "limits", "CUSUM"])
    table["CUSUM alone"] = table["CUSUM"] & ~table["limits"]
    print(table.groupby(["order", "series"]).mean().round(3).to_string())
    print(table.drop(columns="series").groupby("order").agg(["mean", "size"]).to_string())
    shuffled = table.query("order == 'shuffled'")
    assert shuffled["CUSUM alone"].mean() < shuffled["limits"].mean()


def test_a_run_without_any_protein_fails():
    metric, own = METRICS["n_proteins"], np.zeros(2)
    limits = control_limits(metric, own, *peer_scale(metric, np.array([[100, 110, 90], [100, np.nan, np.nan]])))
    reason = "protein groups: 0, where similar runs have 100"
    assert verdict(metric, 0, limits.centre[0], limits.z[0], False, False) == (2, reason)
    assert np.isnan(limits.z[1])
