"""The moderated t-test, and the normalization before it."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ionrepo.science.comparisons.normalization import moderated_test, sample_offsets


@pytest.mark.parametrize("variances", ["unequal", "equal"])
def test_it_gives_limmas_numbers(variances):
    # Simulated amounts, with what limma 3.54.1 makes of them by benchmarks/limma.R.
    case = pd.read_csv(Path(__file__).parent / "cases" / f"limma_{variances}.tsv", sep="\t")
    result = moderated_test(case.filter(regex=r"^a\d").to_numpy(), case.filter(regex=r"^b\d").to_numpy())
    ours = [result.difference, result.difference + result.half_width, result.p_value, result.q_value]
    np.testing.assert_allclose(np.transpose(ours), case[["logFC", "CI.R", "P.Value", "adj.P.Val"]], rtol=1e-6)


def test_a_side_needs_two_samples_if_it_has_them():
    first = np.array([[1, 2, np.nan], [1, np.nan, np.nan]])
    second = np.array([[3.0], [3.0]])
    result = moderated_test(first, second)
    assert result.difference.tolist() == [-1.5, -2]
    assert np.isnan(result.p_value).tolist() == [False, True]


@pytest.mark.parametrize("share_changed", [0, 0.1, 0.35])
def test_changes_that_all_go_one_way_do_not_sway_the_normalization(share_changed):
    random = np.random.default_rng(0)
    loading = np.array([0, 0.5, -1, 2, 0.3, 0])
    logs = random.normal(20, 2, (2000, 1)) + loading + random.normal(0, 0.2, (2000, 6))
    logs[: int(2000 * share_changed), :3] += 1.5
    logs[random.random(logs.shape) < 0.1] = np.nan
    assert np.ptp(sample_offsets(logs, is_first=np.arange(6) < 3) - loading) < 0.04
