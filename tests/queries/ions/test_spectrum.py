"""A peptide's consensus spectrum, its patterns, and each run's spectrum."""

import numpy as np
import pytest

import ionrepo
from support.tables import MOUSE, diann_row, spectrum, write

IONS = ["y3", "y4", "y5", "y6", "b3", "b4"]
FIRST = np.array([90, 40, 5, 3, 1, 1])
SECOND = np.array([1, 2, 4, 3, 40, 90])


@pytest.fixture
def two_patterns(repo, tmp_path):
    shapes = {f"a{n}": FIRST * (n + 1) for n in range(6)} | {f"b{n}": SECOND * (n + 2) for n in range(4)}
    rows = [
        row
        for run, intensities in shapes.items()
        for row in spectrum(run, ions=dict(zip(IONS, intensities, strict=True)), ms1_intensity=1e3)
    ]
    repo.upload(write(tmp_path / "a.tsv", rows), **MOUSE)
    return repo


def test_each_pattern_has_its_runs_coverage_and_consensus(two_patterns):
    table = two_patterns.spectrum("peptidek")
    heads = table.groupby("pattern").first()
    assert heads["coverage"].tolist() == [1, 0.6, 0.4]
    assert heads["runs"].tolist()[1:] == ["a0;a1;a2;a3;a4;a5", "b0;b1;b2;b3"]
    f2 = table.pivot(index="ion", columns="pattern", values="f2_mean").loc[IONS]
    assert f2[1].tolist() == pytest.approx(FIRST / 140)
    assert f2[0].tolist() == pytest.approx((6 * FIRST + 4 * SECOND) / 1400)
    assert table.set_index("ion")["fragment_mz"]["y3"].iloc[0] == pytest.approx(391.1823, abs=1e-4)


def test_one_pattern_is_only_the_consensus(two_patterns):
    assert set(two_patterns.spectrum("PEPTIDEK/2", run="a*")["pattern"]) == {0}


def test_a_run_without_fragments_is_no_spectrum(two_patterns, tmp_path):
    two_patterns.upload(write(tmp_path / "report.tsv", [diann_row(Fragment_Info=None)]), **MOUSE)
    assert two_patterns.spectrum("PEPTIDEK")["n_spectra"][0] == 10


def test_each_runs_spectrum_and_its_pictures(two_patterns, tmp_path):
    mirrored = two_patterns.spectrum("PEPTIDEK", mirror="b0", output=tmp_path / "m.svg").set_index("ion")
    assert mirrored.loc["b4", ["pattern", "f1", "p1"]].tolist() == [2, 0.18, 1]
    assert "consensus of 10 run(s)" in (tmp_path / "m.svg").read_text()
    assert two_patterns.spectrum("PEPTIDEK", by="tissue", output=tmp_path / "b.svg")["run"].nunique() == 10
    assert "liver" in (tmp_path / "b.svg").read_text()
    with pytest.raises(ionrepo.NotFoundError, match="is not selected"):
        two_patterns.spectrum("PEPTIDEK", mirror="b0", run="a*")
