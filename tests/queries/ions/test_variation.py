"""The CVs of f1, f2 and p1, against pandas."""

import numpy as np
import pandas as pd
import pytest

from ionrepo.queries.ions import observations
from support import command as cli
from support.shared import real
from support.tables import MOUSE, spectrum, study, write

pytestmark = pytest.mark.filterwarnings("ignore::ionrepo.IonrepoWarning")
ION = ["peptidoform", "charge", "ion"]
PEPTIDE = ["protein_group", "peptidoform"]


def variation(repo, **options):
    return repo.stats(variation=True, jobs=1, **options).set_index(["ratio", "scope"])


def by_pandas(rows, key, ratio):
    """For each scope, the number of CVs, and their median, best tenth and worst tenth."""

    def cvs(values, by):
        grouped = values.dropna(subset=ratio).groupby(by)[ratio]
        return (grouped.std() / grouped.mean()).dropna()

    means = rows.groupby([*key, "experiment"], as_index=False)[ratio].mean()
    scopes = [cvs(rows, [*key, "experiment"]), cvs(means, key), cvs(rows, key)]
    return np.array([[len(scope), *scope.quantile([0.5, 0.1, 0.9])] for scope in scopes])


@pytest.mark.parametrize("path", ["dia/spectronaut/yeast_lip", "dia/diann/timstof_3runs_fraginfo/report_dia_library*"])
def test_real_files_agree_with_pandas(repo, monkeypatch, path):
    monkeypatch.setattr(observations, "BATCH_OBSERVATIONS", 3000)
    repo.upload(real("dia").parent / path, jobs=1, **MOUSE)
    for run in repo.runs()["run"][2::3]:
        repo.edit(run, experiment="other")
    fragments = repo.sql(
        """SELECT *, count(*) OVER (PARTITION BY run_id, peptidoform, charge) AS n
           FROM fragments JOIN (SELECT run_id, experiment FROM runs) r USING (run_id) WHERE is_confident"""
    )
    peptides = repo.sql(
        """SELECT p.*, experiment FROM peptides p JOIN proteins g USING (run_id, protein_group) JOIN runs USING (run_id)
           WHERE g.is_confident AND g.n_peptides > 1 AND p1 > 0"""
    )
    table = variation(repo)[["n_compared", "median_cv", "best_tenth_cv", "worst_tenth_cv"]]
    for ratio, rows, key in (("f1", fragments, ION), ("f2", fragments.query("n > 1"), ION), ("p1", peptides, PEPTIDE)):
        np.testing.assert_allclose(table.loc[ratio], by_pandas(rows, key, ratio), rtol=1e-3)


def test_f1_stays_on_its_instrument_and_f2_comes_to_one_scale(repo, tmp_path):
    ions = {"y3": 10, "y4": 20, "y5": 30}
    for name, reported, ms1 in (("A", ions, 100), ("B", ions | {"y6": 500}, 9000)):
        rows = [row for n in (1, 2) for row in spectrum(f"{name}{n}", ions=reported, ms1_intensity=n * ms1)]
        repo.upload(write(tmp_path / f"{name}.tsv", rows), instrument=name, **MOUSE)
    table = variation(repo)
    assert table.loc["f1", "n_compared"].tolist() == [7, 0, 7]
    assert table.loc[("f1", "all runs"), "median_cv"] == pytest.approx(2**0.5 / 3, rel=1e-3)
    assert table.loc["f2", "n_compared"].tolist() == [7, 3, 4]
    assert table.loc["f2", "worst_tenth_cv"].tolist() == [0, 0, 0]


def test_a_samples_fractions_are_no_replicates(repo, tmp_path):
    rows = study(runs=["f1", "f2"])
    sheet = write(tmp_path / "sheet.csv", {"run": ["f1", "f2"], "sample": "s", "fraction": [1, 2]})
    repo.upload(write(tmp_path / "a.tsv", rows), samples=sheet, **MOUSE)
    assert variation(repo).loc["p1", "n_compared"].tolist() == [0, 0, 0]


def test_the_curve_is_what_the_first_runs_alone_give(repo, tmp_path):
    assert variation(repo)["n_compared"].sum() == 0
    rows = study(runs=["r1", "r2", "r3", "r4"])
    rows = rows[(rows["protein"] != "P0") | (rows["run"] > "r2")]
    repo.upload(write(tmp_path / "a.tsv", rows), **MOUSE)
    cli.run("stats", "--variation", "-o", tmp_path / "x.html", "--db", repo.url)
    cells = pd.Series((tmp_path / "x.html").read_text().split("As runs are added")[1].split("<tr>")[2:])
    shown = cells.str.extractall(r">([^<>\n]*)</td>")[0].unstack()
    assert shown[1].tolist() == ["180", "180", "200", "200"]
    early = variation(repo, run=["r1", "r2"]).xs("all runs", level="scope")["median_cv"]
    assert shown.loc[1, 2:].tolist() == [f"{cv:.1%}" for cv in early]
    assert "--variation" in cli.run("stats", "-o", tmp_path / "x.png", "--db", repo.url, status=1).stderr
