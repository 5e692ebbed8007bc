"""Retention-time alignment, on simulated runs whose true times are known."""

import numpy as np
import pandas as pd
import pytest
from pyteomics import achrom

from ionrepo.science.retention.alignment import (
    Alignment,
    align_to_consensus,
    align_to_hydrophobicity,
    hydrophobicity,
)
from ionrepo.science.retention.curves import N_KNOTS
from support.retention import bend, lowess_spread, spread

both_aligners = pytest.mark.parametrize("align", [align_to_consensus, align_to_hydrophobicity])


def bent_run(n_peptides, outlier_share=0.0, seed=0):
    """Return times, their true standardized times (8 to 104), and a consensus with noise of SD 0.1."""
    rng = np.random.default_rng(seed)
    rt = rng.uniform(5, 65, n_peptides)
    truth = bend(rt)
    consensus = truth + rng.normal(0, 0.1, n_peptides)
    n_outliers = int(n_peptides * outlier_share)
    consensus[:n_outliers] = rng.uniform(truth.min(), truth.max(), n_outliers)
    return rt, truth, consensus


def assert_storable(alignment, rt):
    knots = alignment.knots
    assert 2 <= len(knots) <= N_KNOTS
    assert np.all(np.diff(knots) > 0)
    assert np.array_equal(knots, knots.astype(np.float32))
    assert alignment.start_min == rt.min()
    assert alignment.start_min + (len(knots) - 1) * alignment.step_min == pytest.approx(rt.max())


def test_apply_interpolates_and_continues_the_end_segments():
    alignment = Alignment(
        "consensus",
        start_min=10.0,
        step_min=2.0,
        knots=np.array([0.0, 1.0, 5.0]),
        n_anchors=20,
        residual=0.0,
        is_reliable=True,
    )
    times = alignment.apply(np.array([6, 10, 11, 13, 14, 16, np.nan]))
    np.testing.assert_allclose(times, [-2, 0, 0.5, 3, 5, 9, np.nan])


def test_hydrophobicity_agrees_with_pyteomics():
    sequences = ["SISIVGSYVGNR", "ACDEFGHIKLMNPQRSTVWY", "K"]
    coefficients = {**achrom.RCs_gilar_rp, "lcp": -0.21, "const": 0}
    expected = [achrom.calculate_RT(sequence, coefficients, raise_no_mod=False) for sequence in sequences]
    np.testing.assert_allclose(hydrophobicity(sequences), expected)


def test_unknown_residues_count_zero():
    assert hydrophobicity(["XU", "", "é"]).tolist() == [0, 0, 0]
    assert hydrophobicity([]).shape == (0,)


def test_hydrophobicity_line_ignores_outliers_and_non_anchors():
    rng = np.random.default_rng(0)
    index = rng.uniform(0, 40, 1000)
    rt = 10 + 2 * index + rng.normal(0, 3, 1000)
    rt[:150] = rng.uniform(90, 100, 150)
    index[-200:] = np.nan
    alignment = align_to_hydrophobicity(rt, index)
    assert (alignment.method, alignment.n_anchors, alignment.is_reliable) == ("hydrophobicity", 800, True)
    np.testing.assert_allclose(alignment.apply(np.array([10, 90])), [0, 40], atol=0.7)


@pytest.mark.parametrize("slope", [0, -1])
def test_times_that_do_not_follow_the_index_get_an_unreliable_rising_scale(slope):
    rng = np.random.default_rng(0)
    rt = rng.uniform(5, 65, 300)
    index = slope * rt + rng.normal(0, 5, 300)
    alignment = align_to_hydrophobicity(rt, index)
    assert not alignment.is_reliable
    assert_storable(alignment, rt)
    assert np.median(alignment.apply(rt)) == pytest.approx(np.median(index), abs=1e-4)


@pytest.mark.parametrize(("align", "fewest"), [(align_to_hydrophobicity, 10), (align_to_consensus, 20)])
def test_too_few_anchors(align, fewest):
    rt = np.linspace(5, 65, fewest)
    assert align(rt, rt).n_anchors == fewest
    assert align(rt, np.append(rt[:-1], np.nan)) is None
    assert align(rt[:0], rt[:0]) is None


@both_aligners
def test_no_spread(align):
    assert align(np.full(50, 7.0), np.arange(50.0)) is None
    assert align(np.arange(50.0), np.full(50, 7.0)) is None


@both_aligners
def test_lengths_must_match(align):
    with pytest.raises(ValueError, match="one target per retention time"):
        align(np.arange(50.0), np.arange(49.0))


@both_aligners
def test_row_order_does_not_matter(align):
    rt, _, consensus = bent_run(500, outlier_share=0.1)
    rt = rt.round(1)
    order = np.random.default_rng(1).permutation(500)
    assert np.array_equal(align(rt, consensus).knots, align(rt[order], consensus[order]).knots)


@both_aligners
@pytest.mark.parametrize("seed", range(20))
def test_knots_are_storable_despite_ties_offsets_and_stray_times(align, seed):
    rng = np.random.default_rng(seed)
    n_distinct_times = rng.choice([2, 5, 1000])
    n_anchors = rng.choice([25, 400])
    rt = rng.integers(0, n_distinct_times, n_anchors).astype(float)
    offset = rng.choice([0, 1e7])
    noise = rng.choice([0, 0.05]) * rng.random(n_anchors)
    target = offset + np.minimum(rt, 0.7 * rt.max()) + noise  # it ends in a plateau
    stray_time = rng.choice([0, 1e5])
    rt = np.append(rt, stray_time)
    target = np.append(target, np.nan)
    assert_storable(align(rt, target), rt)


@pytest.mark.parametrize(
    ("n_anchors", "outlier_share", "tolerance"), [(30, 0.1, 0.15), (300, 0.3, 0.04), (2500, 0.3, 0.015)]
)
def test_consensus_recovers_a_bend_also_between_anchors(n_anchors, outlier_share, tolerance):
    rt, truth, consensus = bent_run(2 * n_anchors, outlier_share / 2)
    consensus[n_anchors:] = np.nan
    alignment = align_to_consensus(rt, consensus)
    assert (alignment.method, alignment.n_anchors, alignment.is_reliable) == ("consensus", n_anchors, True)
    assert np.median(np.abs(alignment.apply(rt) - truth)[n_anchors:]) < tolerance


def test_noise_is_reported_and_not_fitted():
    rng = np.random.default_rng(0)
    rt = rng.uniform(5, 65, 500)
    alignment = align_to_consensus(rt, rt + rng.normal(0, 1, 500))
    assert alignment.residual == pytest.approx(0.674, rel=0.15)
    assert np.median(np.abs(alignment.apply(rt) - rt)) < 0.15


def test_a_run_equal_to_the_consensus_stays_put():
    rt, _, _ = bent_run(200)
    np.testing.assert_allclose(align_to_consensus(rt, rt).apply(rt), rt, atol=1e-4)


def test_tied_times_are_not_chased():
    rt, _, _ = bent_run(1000)
    assert np.median(np.abs(align_to_consensus(rt.round(), rt).apply(rt) - rt)) < 0.06


def test_a_false_last_anchor_does_not_steer_the_extrapolation():
    rt = np.linspace(0, 60, 601)
    consensus = np.where((rt > 10) & (rt < 50), 2 * rt + np.random.default_rng(0).normal(0, 0.1, 601), np.nan)
    consensus[560] = 30
    np.testing.assert_allclose(align_to_consensus(rt, consensus).apply(rt), 2 * rt, atol=0.5)


def test_anchors_must_cover_the_gradient():
    rt, _, consensus = bent_run(1000)
    assert align_to_consensus(rt, np.where(rt < 25, consensus, np.nan)) is None


def test_times_must_follow_the_consensus():
    rt, _, consensus = bent_run(1000)
    assert align_to_consensus(rt, np.random.default_rng(1).permutation(consensus)) is None
    assert align_to_consensus(rt, -consensus) is None


def test_runs_added_one_by_one_agree_as_well_as_with_lowess():
    rng = np.random.default_rng(0)
    truth = rng.uniform(5, 65, 1000)
    times = pd.DataFrame(
        {run: truth + 0.3 * np.sin(truth / 2 + run) + rng.normal(0, 0.03, 1000) for run in range(5)}
    ).mask(rng.random((1000, 5)) < 0.3)
    times[2] = bend(times[2])
    index = truth / 2 + rng.normal(0, 3, 1000)
    standardized = pd.DataFrame({0: align_to_hydrophobicity(times[0], index).apply(times[0])})
    for run in times.columns[1:]:
        standardized[run] = align_to_consensus(times[run], standardized.median(axis=1)).apply(times[run])
    assert spread(standardized) <= lowess_spread(times)
