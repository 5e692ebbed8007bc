"""Standardized retention times agree between runs, however the runs were uploaded."""

import numpy as np
import pandas as pd
import pytest

import ionrepo
from ionrepo.science.retention import alignment
from support.retention import bend, lowess_spread, spread
from support.shared import real
from support.tables import MOUSE, spectrum, study, write

DATA_SETS = {
    "synapterdata": "plgs/peptide/synapterdata",
    "timstof": "dia/diann/timstof_3runs_fraginfo/report_dia_library.tsv.gz",
    "thp1": "dia/diann/thp1_15runs/diann_report.tsv.gz",
}


def times(repo, column):
    rows = repo.sql("SELECT run, peptidoform, rt_min, rt_std FROM precursors")
    return rows.pivot_table(index="peptidoform", columns="run", values=column, aggfunc="median")


@pytest.fixture(scope="module", params=DATA_SETS)
def real_runs(request, loaded):
    return loaded(real(DATA_SETS[request.param]), **MOUSE)


def test_standardized_times_agree_as_well_as_lowess(real_runs):
    assert spread(times(real_runs, "rt_std")) <= lowess_spread(times(real_runs, "rt_min"))
    methods = real_runs.runs()["rt_method"].tolist()
    assert methods == ["hydrophobicity"] + ["consensus"] * (len(methods) - 1)


@pytest.mark.parametrize(
    ("seed", "bent"),
    [pytest.param(1, None, marks=pytest.mark.slow), (2, -1), pytest.param(3, 0, marks=pytest.mark.slow)],
)
def test_also_one_at_a_time_in_any_order_and_with_a_bent_run(real_runs, repo, tmp_path, seed, bent):
    raw = times(real_runs, "rt_min")
    order = np.random.default_rng(seed).permutation(raw.columns)
    if bent is not None:
        raw[order[bent]] = bend(raw[order[bent]])
    for run in order:
        rt_min = raw[run].dropna()
        rows = {
            "run": run,
            "protein": "P",
            "peptide": rt_min.index,
            "charge": 2,
            "ion": "y1",
            "intensity": 1,
            "rt_min": rt_min,
        }
        repo.upload(write(tmp_path / "run.tsv", rows), **MOUSE)
    baseline = lowess_spread(raw)
    assert spread(times(repo, "rt_std")) <= baseline
    assert set(repo.refresh()["rt_method"]) == {"consensus"}
    assert spread(times(repo, "rt_std")) <= baseline


def test_the_view_interpolates_as_the_fit_does(repo, tmp_path):
    repo.upload(write(tmp_path / "a.tsv", study(runs=["r1"])), **MOUSE)
    stored = repo.sql("SELECT sequence, rt_min, rt_std FROM precursors")
    fit = alignment.align_to_hydrophobicity(
        stored["rt_min"].to_numpy(), alignment.hydrophobicity(stored["sequence"].tolist())
    )
    assert stored["rt_std"].to_numpy() == pytest.approx(fit.apply(stored["rt_min"].to_numpy()))
    assert repo.runs().loc[0, ["rt_anchors", "rt_residual"]].tolist() == pytest.approx([40, fit.residual])


def test_a_run_with_too_few_peptides_is_kept_without_standardized_times(repo, tmp_path):
    with pytest.warns(ionrepo.IonrepoWarning, match="too few peptides"):
        repo.upload(write(tmp_path / "a.tsv", spectrum(rt_min=12.5)), **MOUSE)
    assert repo.sql("SELECT rt_min, rt_std IS NULL FROM precursors").values.tolist() == [[12.5, True]]
    assert pd.isna(repo.refresh()["rt_method"][0])
