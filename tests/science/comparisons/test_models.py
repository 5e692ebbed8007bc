"""The moderated tests, and the normalization before them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import special

from ionrepo.science.comparisons.assemblies import AssemblyTester
from ionrepo.science.comparisons.linear_models import Design, fit_models
from ionrepo.science.comparisons.moderation import moderated_tests, q_values
from ionrepo.science.comparisons.normalization import sample_offsets
from ionrepo.science.comparisons.precursor_tests import detection_p_values
from ionrepo.science.comparisons.summaries import Membership, summarize

# Simulated amounts, with what limma 3.54.1 makes of them by benchmarks/limma.R.
CASES = Path(__file__).with_name("cases")
LIMMA_COLUMNS = ["logFC", "CI.R", "P.Value", "adj.P.Val"]
THREE_A_SIDE = Design(group=np.repeat([0, 1], 3))


def moderated(logs, design, evidence=None):
    logs = np.asarray(logs, float)
    return moderated_tests(logs, design, np.zeros(len(logs)) if evidence is None else np.asarray(evidence))


def limmas_columns(estimates):
    p_value = estimates.p_value
    return np.transpose([estimates.difference, estimates.difference + estimates.half_width, p_value, q_values(p_value)])


@pytest.mark.parametrize("variances", ["unequal", "equal"])
def test_it_gives_limmas_numbers(variances):
    case = pd.read_csv(CASES / f"limma_{variances}.tsv", sep="\t")
    logs = case.filter(regex=r"^[ab]\d")
    tests = moderated(logs, Design(group=logs.columns.str.startswith("b").astype(int)))
    np.testing.assert_allclose(limmas_columns(tests.estimates), case[LIMMA_COLUMNS], rtol=1e-6)


def test_three_groups_with_two_blocks_and_a_trend_give_limmas_numbers():
    case = pd.read_csv(CASES / "limma_blocked.tsv", sep="\t")
    samples = pd.read_csv(CASES / "limma_blocked.samples.tsv", sep="\t")
    logs = case.filter(regex=r"^s\d")
    blocks = tuple(pd.get_dummies(samples[name]).to_numpy(float) for name in ("donor", "batch"))
    tests = moderated(logs, Design(group=samples["group"].to_numpy(), blocks=blocks), case["evidence"])
    assert tests.has_trend
    np.testing.assert_allclose(limmas_columns(tests.estimates), case[LIMMA_COLUMNS], rtol=1e-6, atol=1e-14)
    is_complete = logs.notna().all(axis=1)  # elsewhere limma's F is an approximation
    np.testing.assert_allclose(tests.f_p_value[is_complete], case["F.P.Value"][is_complete], rtol=1e-6)


def test_sets_get_the_p_values_of_limmas_camera():
    case = pd.read_csv(CASES / "limma_camera.tsv", sep="\t")
    tester = AssemblyTester(moderated(case.filter(regex=r"^s\d"), Design(group=np.repeat([0, 1], 5))))
    for _, members in case[case["set"] > 0].groupby("set"):
        found = tester.test(members.index.to_numpy(), is_seen=np.ones((len(members), 10), bool))
        assert found.p_value == pytest.approx(members["camera"].iloc[0], rel=1e-3)  # limma approximates its z


def test_correlated_sets_without_a_change_keep_both_error_rates():
    random = np.random.default_rng(0)
    logs = (random.normal(0, 0.2, (1000, 1, 10)) + random.normal(0, 0.15, (1000, 6, 10))).reshape(-1, 10)
    tester = AssemblyTester(moderated(logs, Design(group=np.repeat([0, 1], 5))))
    found = pd.DataFrame(tester.test(rows, np.ones((6, 10), bool)) for rows in np.arange(6000).reshape(-1, 6))
    assert 0.02 < (found["p_value"] < 0.05).mean() < 0.06
    assert (found["ratios_p_value"] < 0.05).mean() < 0.06


def test_a_side_needs_two_samples_if_it_has_them():
    tests = moderated([[1, 2, np.nan, 3], [1, np.nan, np.nan, 3]], Design(group=np.array([0, 0, 0, 1])))
    assert tests.estimates.difference == pytest.approx([-1.5, -2])
    assert np.isnan(tests.estimates.p_value).tolist() == [False, True]


def test_a_row_without_a_whole_pair_has_no_difference():
    paired = THREE_A_SIDE.with_block(np.tile(np.eye(3), (2, 1)))
    fits = fit_models(np.array([[1, np.nan, np.nan, np.nan, 5, 6], [1, np.nan, np.nan, 3, 5, 6]]), paired)
    np.testing.assert_allclose(fits.difference, [np.nan, -2])


def test_runs_that_no_precursor_links_have_no_level():
    logs = np.full((2, 6), np.nan)
    logs[0, [0, 1, 3, 4]] = 20
    logs[1, [2, 5]] = 10
    members = Membership(owner=np.zeros(2, int), precursor=np.arange(2), rank=np.zeros(2, int))
    levels = summarize(logs, members, THREE_A_SIDE.group, n_owners=1).logs
    np.testing.assert_allclose(levels[0], [20, 20, np.nan, 20, 20, np.nan])


def test_detection_needs_more_than_one_precursor_in_three_samples():
    n_seen = np.array([[1, 1, 1, 0, 0, 0], [8, 7, 8, 0, 0, 0], [8, 0, 8, 0, 0, 0], [3, 3, 3, 3, 3, 3]])
    p_value = detection_p_values(n_seen, n_seen.max(axis=1), THREE_A_SIDE)
    assert (p_value < 0.05).tolist() == [False, True, False, False]
    assert p_value[0] == pytest.approx(0.068, abs=0.001)


def test_detection_by_chance_keeps_its_error_rate():
    random = np.random.default_rng(0)
    n_precursors = random.integers(1, 12, 4000)
    chance = special.expit(random.normal(0, 1.5, (4000, 1)) + random.normal(0, 1, (4000, 6)))
    p_value = detection_p_values(random.binomial(n_precursors[:, None], chance), n_precursors, THREE_A_SIDE)
    assert 0.005 < (p_value < 0.05).mean() < 0.05


@pytest.mark.parametrize("share_changed", [0, 0.1, 0.35])
def test_changes_that_all_go_one_way_do_not_sway_the_normalization(share_changed):
    random = np.random.default_rng(0)
    loading = np.array([0, 0.5, -1, 2, 0.3, 0])
    logs = random.normal(20, 2, (2000, 1)) + loading + random.normal(0, 0.2, (2000, 6))
    logs[: int(2000 * share_changed), :3] += 1.5
    logs[random.random(logs.shape) < 0.1] = np.nan
    assert np.ptp(sample_offsets(logs, np.repeat([0, 1], 3), reference=1) - loading) < 0.04
