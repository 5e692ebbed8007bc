"""The CUSUM's false alarms, and how soon it finds a drift. The slow tests check the figures of docs/validation.md."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

from ionrepo.science.quality.control_charts import cusum, guide_groups, guide_scale, is_drifting
from ionrepo.science.quality.peers import MOST_PEERS
from ionrepo.science.quality.verdicts import METRICS, WARN_Z, Metric, control_limits, peer_scale, verdict
from support.laboratory import STUDIES, fill

RISING = Metric("rising", number_format=".1f", bad_side=1, least_sd=1.0)
LONG_STUDIES = (
    "alphabase",
    "bruderer",
    "diapysef",
    "mouse_tissues",
    "parquet",
    "prism",
    "sgs",
    "thp1",
)  # 15 runs or more
DRIFTS = {"step of 1": np.ones(100), "step of 2": np.full(100, 2.0), "0.05 a run": 0.05 * np.arange(1, 101)}  # in SDs
NEVER = np.inf


class Alarms(NamedTuple):
    """Which runs warn by each method, as series x runs after the guide runs."""

    peer_limits: np.ndarray
    guide_limits: np.ndarray
    cusum: np.ndarray


def guided_alarms(metric, values, n_guides):
    """Return 2 x the runs after the guide runs: which are beyond the guide runs' limit, and which drift."""
    centre, sd = guide_scale(metric, values[:n_guides])
    z = (metric.scaled(values[n_guides:]) - centre) / sd
    bad_sides = [metric.bad_side] if metric.bad_side else [1, -1]
    return np.any([(side * z > WARN_Z, is_drifting(side * z, cusum(side * z))) for side in bad_sides], axis=0)


def simulated_alarms(n_series, n_guides, sd, drift):
    """Return the alarms in series of normal noise, to which `drift` is added after the guide runs."""
    noise = np.random.default_rng(0).normal(size=(n_series, n_guides + len(drift)))
    values = sd * (noise + np.pad(drift, (n_guides, 0)))
    guided = np.array([guided_alarms(RISING, series, n_guides) for series in values])
    by_peers = []
    for run in range(n_guides, values.shape[1]):  # as each run arrives
        peers = peer_scale(RISING, values[:, max(run - MOST_PEERS, 0) : run])
        by_peers.append(values[:, run] > peers.centre + WARN_Z * peers.sd)
    return Alarms(peer_limits=np.transpose(by_peers), guide_limits=guided[:, 0], cusum=guided[:, 1])


def median_first_alarm(is_alarm):
    """Return the run, counted from 1, at which the median series first warns."""
    return np.median(np.where(is_alarm.any(axis=1), is_alarm.argmax(axis=1) + 1, NEVER))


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
    kind = (np.arange(16) == 15).astype(int)  # the last run is of another kind
    served = [(sets[guides[0]], others.tolist()) for guides, others in guide_groups(kind, sets)]
    assert served == [(2, [3, 7, 8]), (1, [14])]


def test_steady_runs_seldom_alarm_and_a_drift_is_found_before_the_limits_do():
    steady = simulated_alarms(n_series=200, n_guides=10, sd=1, drift=np.zeros(60))
    assert steady.cusum.mean() < 0.01
    drifting = simulated_alarms(n_series=200, n_guides=10, sd=1, drift=DRIFTS["0.05 a run"][:60])
    assert median_first_alarm(drifting.cusum) < 35 < median_first_alarm(drifting.guide_limits) < NEVER


@pytest.mark.slow
@pytest.mark.parametrize(
    ("n_guides", "sd", "percent_of_runs", "percent_of_series"),
    [
        # Runs by the peers' limits, by the guide runs' limits and by the CUSUM; then series with any CUSUM alarm.
        (5, 0.5, (0, 0, 0.10), 0.4),
        (5, 1, (0.14, 0.01, 0.78), 5.0),
        (5, 3, (0.96, 0.10, 1.15), 6.4),
        (10, 0.5, (0, 0, 0), 0.1),
        (10, 1, (0.12, 0.05, 0.89), 8.1),
        (10, 3, (0.77, 0.19, 1.22), 10.8),
        (20, 0.5, (0, 0, 0), 0),
        (20, 1, (0.11, 0.06, 0.56), 8.8),
        (20, 3, (0.64, 0.13, 0.76), 10.9),
    ],
)
def test_false_alarms_in_simulated_steady_runs(n_guides, sd, percent_of_runs, percent_of_series):
    alarms = simulated_alarms(n_series=2000, n_guides=n_guides, sd=sd, drift=np.zeros(100))
    assert [100 * is_alarm.mean() for is_alarm in alarms] == pytest.approx(percent_of_runs, abs=0.01)
    assert 100 * alarms.cusum.any(axis=1).mean() == pytest.approx(percent_of_series, abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("drift", "by_peers", "by_10_guides", "by_cusum_of_5_10_20"),
    [
        ("step of 1", NEVER, NEVER, [NEVER, 18, 13]),
        ("step of 2", NEVER, 35, [13, 6, 5]),
        ("0.05 a run", 88, 53, [41, 27, 24]),
    ],
)
def test_the_run_at_which_a_simulated_drift_first_warns(drift, by_peers, by_10_guides, by_cusum_of_5_10_20):
    by_guides = {
        n_guides: simulated_alarms(n_series=2000, n_guides=n_guides, sd=1, drift=DRIFTS[drift])
        for n_guides in (5, 10, 20)
    }
    assert median_first_alarm(by_guides[10].peer_limits) == by_peers
    assert median_first_alarm(by_guides[10].guide_limits) == by_10_guides
    assert [median_first_alarm(alarms.cusum) for alarms in by_guides.values()] == by_cusum_of_5_10_20


def alarms_on_any_metric(values):
    """Return the alarms of a table of runs x metrics, whose first ten runs are the guide runs."""
    by_metric = [guided_alarms(METRICS[name], column.to_numpy(), n_guides=10) for name, column in values.items()]
    beyond_limits, drifts = np.any(by_metric, axis=0)
    return pd.DataFrame({"limits": beyond_limits, "CUSUM": drifts, "CUSUM alone": drifts & ~beyond_limits})


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ionrepo.IonrepoWarning")
def test_alarms_in_real_runs(repo):
    """Shuffled runs have no drift, so there each alarm is false."""
    fill(repo, [study for study in STUDIES if any(name in study for name in LONG_STUDIES)])
    random = np.random.default_rng(0)
    tables = []
    for series, trend in repo.qc(trend=True).groupby("series"):
        values = trend.pivot(index="run", columns="metric", values="value").loc[trend["run"].unique()]
        complete = [name for name, column in values.items() if not np.isnan(METRICS[name].scaled(column)).any()]
        values = values[complete]
        tables.append(alarms_on_any_metric(values).assign(series=series, order="by name"))
        for _ in range(100):
            shuffled = values.iloc[random.permutation(len(values))]
            tables.append(alarms_on_any_metric(shuffled).assign(series=series, order="shuffled"))
    alarms = pd.concat(tables)
    print(alarms.groupby(["order", "series"]).mean().round(3).to_string())
    shares = alarms.drop(columns="series").groupby("order").mean()
    print(shares.to_string())
    assert shares.loc["shuffled"].to_dict() == pytest.approx(
        {"limits": 0.096, "CUSUM": 0.086, "CUSUM alone": 0.018}, abs=0.005
    )
    assert shares.loc["by name"].to_dict() == pytest.approx(
        {"limits": 0.27, "CUSUM": 0.38, "CUSUM alone": 0.14}, abs=0.02
    )


def test_a_run_without_any_protein_fails():
    metric = METRICS["n_proteins"]
    peers = peer_scale(metric, np.array([[100, 110, 90], [100, np.nan, np.nan]]))  # the second run has too few
    limits = control_limits(metric, np.zeros(2), peers.centre, peers.sd)
    judged = verdict(metric, value=0, centre=limits.centre[0], z=limits.z[0], is_guided=False, is_drifting=False)
    assert judged == (2, "protein groups: 0, where similar runs have 100")
    assert np.isnan(limits.z[1])
