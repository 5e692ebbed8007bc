"""Comparing conditions, and amounts by method and by any column."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ionrepo
from ionrepo.schema.runtime.errors import collecting_warnings
from support.command import run
from support.comparisons import RUNS, simulated, study_of
from support.profiles import measured, peptide
from support.web import client_of


@pytest.fixture(scope="module")
def treated(loaded, tmp_path_factory):
    """P0000 rises fourfold, P0001 is only in t, P0002 has a stray in t1, and P0003 a larger group in c."""
    levels = simulated(40, RUNS)
    levels.iloc[0, :3] *= 4
    levels.iloc[1, 3:] = np.nan
    rows = measured(levels, noise=0.05)
    weakest_of_p0002 = peptide(2 * 8 + 4)  # each protein has eight numbers for its peptides
    rows.loc[(rows["run"] == "t1") & (rows["peptide"] == weakest_of_p0002), "intensity"] *= 50
    rows.loc[rows["run"].str.startswith("c") & (rows["protein"] == "P0003"), "protein"] = "ISOFORM;P0003"
    return study_of(levels, tmp_path_factory.mktemp("treated"), loaded, rows, Dose=list("111000"), ratio=list("xxxyyy"))


def test_changes_absences_and_groups(treated):
    with collecting_warnings() as messages:
        table = treated.compare("t", "C").set_index("protein_group")
    assert [message.split(",")[0] for message in messages] == ["The sides differ in Dose", "The sides differ in ratio"]
    assert table.index[table["detection_q_value"] <= 0.05].tolist() == ["P0001"]
    assert table.index[table["q_value"] <= 0.05].tolist() == ["P0000"]
    assert table["log2_ratio_low"]["P0000"] < 2 < table["log2_ratio_high"]["P0000"] < 2.6
    assert table.loc["P0001", ["status", "n_a", "n_b"]].tolist() == ["only in A", 3, 0]
    assert table.loc["P0001", ["log2_ratio", "p_value", "q_value"]].isna().all()
    assert table.loc["P0003", ["status", "n_a", "n_b"]].tolist() == ["tested", 3, 3]
    assert len(table) == 40
    reverse = treated.compare(0, 1, by="dose").set_index("protein_group").loc[table.index]
    np.testing.assert_allclose(reverse["log2_ratio"], -table["log2_ratio"], atol=1e-6)


@pytest.mark.parametrize(
    ("a", "b", "by", "message"),
    [
        ("t", "x", "condition", "There are: t, c"),
        ("t", "T", "condition", "overlap"),
        ("t", "c", "dos", "Did you mean.*Dose"),
        ("t", "c", "instrument", r"edit\(instrument="),
    ],
)
def test_mistakes_are_explained(treated, a, b, by, message):
    with pytest.raises(ionrepo.IonrepoError, match=message):
        treated.compare(a, b, by=by)


def test_without_any_change_p_values_are_uniform(loaded, tmp_path):
    levels = simulated(2000, RUNS, seed=1)
    rows = measured(levels, 4, noise=0.15).sample(frac=0.85, random_state=0)
    table = study_of(levels, tmp_path, loaded, rows).compare("t", "c")
    assert not table["is_discordant"].any()
    assert 0.03 < (table["p_value"] < 0.05).mean() <= stats.binom.ppf(0.975, 2000, 0.05) / 2000
    assert not (table["q_value"] <= 0.05).any()


def test_technical_replicates_count_once_and_confounders_are_named(loaded, tmp_path):
    levels = simulated(30, [*RUNS, "t4", "c4"])
    samples = ["T", "T", "U", "C", "D", "D", "U", "D"]
    repo = study_of(levels, tmp_path, loaded, sample=samples, instrument=levels.columns.str[0])
    with pytest.warns(ionrepo.IonrepoWarning, match="differ in instrument.*t for t; c for c"):
        assert set(repo.compare("t", "c")[["n_a", "n_b", "n_samples_a"]].stack()) == {2}
    with pytest.warns(ionrepo.IonrepoWarning, match="no replicates"):
        table = repo.compare("t", "c", run=["t1", "t2", "c2", "c3"], output=tmp_path / "empty.svg")
    assert table["p_value"].isna().all()
    assert table["log2_ratio"].notna().all()


def test_hi3_stays_the_default_and_warns_where_the_profile_differs(treated):
    for ask in (treated.abundance, treated.stoichiometry):
        with pytest.warns(ionrepo.IonrepoWarning, match="^P0002: in some runs.*method='profile'"):
            by_hi3 = ask("P0004", "P0002", per_run=True).set_index(["protein", "run"])["molar_fraction"]
        with warnings.catch_warnings(action="error"):
            ask("P0004", "P0005")
            by_profile = ask("P0004", "P0002", per_run=True, method="profile").set_index(["protein", "run"])
        stored = treated.sql("SELECT * FROM proteins WHERE (protein_group, run) = ('P0002', 't1')").iloc[0]
        assert by_hi3["P0002", "t1"] == stored.molar_fraction
        assert by_profile["molar_fraction"]["P0002", "t1"] == stored.profile_fraction
    with pytest.raises(ionrepo.InputError, match="hi3 or profile"):
        treated.abundance("P0002", method="lfq")


def test_ratios_by_a_column_with_their_intervals(treated):
    options = {"reference": "P0004", "method": "profile"}
    table = treated.stoichiometry("P0000", by="dose", **options).set_index(["protein", "Dose"]).loc["P0000"]
    per_run = treated.stoichiometry("P0000", per_run=True, **options).query("protein == 'P0000'").set_index("run")
    logs = np.log(per_run["ratio"][RUNS[:3]])
    expected = np.exp(stats.t.interval(0.95, 2, logs.mean(), stats.sem(logs)))
    assert table["ratio"]["1"] == pytest.approx(np.exp(logs.mean()))
    swapped = treated.stoichiometry("P0004", reference="P0000", method="profile", by="dose").iloc[0]
    assert [1 / swapped.ratio_high, 1 / swapped.ratio_low] == pytest.approx(expected)
    assert table.loc["1", ["ratio_low", "ratio_high"]].tolist() == pytest.approx(expected)
    assert table["ratio_low"]["1"] > table["ratio_high"]["0"]
    alone = treated.stoichiometry("P0000", run="t1", **options).iloc[0]
    assert alone.ratio_low == pytest.approx(per_run["ratio_low"]["t1"])
    assert 0.8 < alone.ratio_low / alone.ratio < 0.99
    assert treated.stoichiometry("P0000", by="ratio", **options)["by_ratio"].tolist() == ["x", "x", "y", "y"]
    assert treated.abundance("P0001", by="condition")[["condition", "n_runs"]].values.tolist() == [["t", 3], ["c", 0]]


def test_pictures_the_command_and_the_routes(treated, tmp_path):
    treated.compare("t", "c", output=tmp_path / "volcano.svg")
    assert all(text in (tmp_path / "volcano.svg").read_text() for text in ("P0000", "1 seen only in t", "in t (1)"))
    treated.abundance([f"P{number:04}" for number in range(20)], by="condition", output=tmp_path / "heat.svg")
    assert all(text in (tmp_path / "heat.svg").read_text() for text in ("P0019", "grey: not seen", "<image"))
    assert "1 have q <= 0.05" in " ".join(run("compare", "t", "c", "--db", treated.url).stdout.split())
    ratios = run("stoichiometry", "P0000", "P0004", "--by", "dose", "--db", treated.url).stdout
    assert "Mus musculus, 1: relative" in ratios
    with client_of(treated, tmp_path) as client:
        answer = pd.read_csv(io.BytesIO(client.get("/api/v1/compare?a=t&b=c&format=csv").content))
        assert answer["protein_group"][0] == "P0000"
        assert client.get("/api/v1/abundance?protein=P0000&by=Dose&method=profile").json()[0]["Dose"] == "1"
