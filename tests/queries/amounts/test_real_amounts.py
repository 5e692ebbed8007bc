"""Amounts on public data whose truth is known."""

import numpy as np
import pandas as pd
import pytest

import ionrepo
from support.shared import real

METHODS = ("molar_fraction", "profile_fraction")


def with_conditions(repo, **patterns):
    for condition, pattern in patterns.items():
        repo.edit(f"*{pattern}*", condition=condition)
    return repo


def complete(repo, column, condition="true"):
    """Return a column of the view `proteins` as proteins x runs, for the proteins that every run has."""
    rows = repo.sql(f"SELECT * FROM proteins WHERE {condition}")
    return rows.pivot(index="protein_group", columns="run", values=column).dropna()


@pytest.fixture(scope="module")
def ups1(loaded):
    repo = loaded(real("plgs/peptide/synapterdata"), organism="E. coli", tissue="unknown")
    return with_conditions(repo, low="25fmol", high="50fmol")


@pytest.mark.parametrize("column", METHODS)
def test_ups1_doubles_against_a_constant_background(ups1, column):
    amounts = complete(ups1, column, "n_peptides >= 3")
    ratio = amounts.filter(like="50fmol").mean(axis=1) / amounts.filter(like="25fmol").mean(axis=1)
    spiked, host = (ratio[ratio.index.str.endswith(ending)] for ending in ("ups", "ECODH"))
    assert len(spiked) == 38
    assert 1.9 <= spiked.median() <= 2.15
    assert 0.95 <= host.median() <= 1.05


@pytest.mark.parametrize(("column", "bounds"), [("molar_fraction", [0.055, 0.35]), ("profile_fraction", [0.025, 0.07])])
def test_replicates_agree(ups1, column, bounds):
    replicates = [complete(ups1, column, "n_peptides >= 3").filter(like=level) for level in ("25fmol", "50fmol")]
    cv = pd.concat(runs.std(axis=1) / runs.mean(axis=1) for runs in replicates).quantile([0.5, 0.9])
    assert (cv <= bounds).all()


def test_compare_finds_ups1_and_not_its_host(ups1):
    table = ups1.compare("high", "low").set_index("protein_group")
    table = table[table.index.isin(complete(ups1, "hi3", "n_peptides >= 3").index)]
    is_spiked = table.index.str.endswith("ups")
    is_found = (table["q_value"] <= 0.05) & (table["log2_ratio"].abs() >= np.log2(1.5))
    assert is_found[is_spiked].sum() >= 36
    assert is_found[~is_spiked].sum() <= 2
    assert 1.9 <= 2 ** table["log2_ratio"][is_spiked].median() <= 2.15


def test_two_equimolar_proteins_keep_their_ratio(ups1):
    table = ups1.stoichiometry("P12081ups", reference="P02768ups", method="profile", per_run=True)
    ratio = table["ratio"][table["protein"] == "P12081ups"]
    assert len(ratio) == 6
    assert ratio.max() / ratio.min() < 1.15


def test_three_species(loaded):
    repo = loaded(real("dia/diann/proteobench_hye"), organism="mixed sample", tissue="unknown")
    entries = repo.sql("SELECT accession, entry_name FROM protein_entries").set_index("accession")["entry_name"]
    truth = entries.str[-5:].map({"HUMAN": 0, "YEAST": 1, "ECOLI": -2})  # log2 of A over B
    errors = {}
    for column in ("hi3", "profile_amount"):
        logs = np.log2(complete(repo, column))
        error = (logs.filter(like="_A_").mean(axis=1) - logs.filter(like="_B_").mean(axis=1) - truth).dropna()
        assert error.groupby(truth).median().abs().max() < 0.2
        errors[column] = error.abs().quantile([0.5, 0.9]).round(3)
    assert (errors["profile_amount"] <= errors["hi3"]).all()
    table = with_conditions(repo, a="_A_", b="_B_").compare("a", "b")
    assert table["status"][table["protein_group"] == "Q5JVF3"].tolist() == ["not estimable"]  # oxidized only in B
    table = table.query("n_a + n_b == 6")
    assert table.groupby(table["protein_group"].map(truth))["log2_ratio"].median().tolist() == pytest.approx(
        [-2, 0, 1], abs=0.2
    )


def test_spike_in_series(loaded):
    repo = loaded(real("dia/spectronaut/bruderer2015_spikeins"), organism="human", tissue="HEK293")
    truth = np.log2(np.repeat([100, 62.995, 39.685, 25, 2, 1.26, 0.795, 0.5], 3))
    errors = {}
    for column in ("hi3", "profile_amount"):
        logs = np.log2(complete(repo, column).loc[["P02789", "P61823"]].T.to_numpy())
        slopes = np.polyfit(truth, logs, 1)[0]
        spreads = (logs - truth[:, None]).std(axis=0)
        assert slopes == pytest.approx([1, 1], abs=0.03)
        errors[column] = np.abs(slopes - 1).sum(), (spreads**2).sum()
    assert np.less_equal(errors["profile_amount"], errors["hi3"]).all()


def test_a_degrader_shows_by_condition(loaded):
    repo = loaded(real("dia/diann/thp1_15runs"), organism="human", tissue="THP-1")
    with_conditions(repo, control="DMSO", dBET6="DbET6", ruxolitinib="Jakafi")
    brd4 = repo.abundance("BRD4", by="condition", method="profile").set_index("condition")["molar_fraction"]
    assert brd4["dBET6"] < 0.5 * brd4[["control", "ruxolitinib"]].min()
    assert set(repo.compare("dBET6", "control")["genes"][:3]) == {"BRD2", "BRD3", "BRD4"}


def test_a_study_uploaded_as_one_folder_per_level_gives_the_same_comparison(ups1, repo):
    for condition, level in (("low", "25fmol"), ("high", "50fmol")):
        files = sorted(real("plgs/peptide/synapterdata").glob(f"*{level}*"))
        repo.upload(files, organism="E. coli", tissue="unknown", study=level)
        repo.edit(f"*{level}*", condition=condition)
    with pytest.warns(ionrepo.IonrepoWarning, match="The sides differ in study"):
        split = repo.compare("high", "low")
    pd.testing.assert_frame_equal(split, ups1.compare("high", "low"))
    assert abs(split.set_index("protein_group")["log2_ratio"]["B1X6J5_ECODH"]) < 0.3  # yheO, without its stray peptide
