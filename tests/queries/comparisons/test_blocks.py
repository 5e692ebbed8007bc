"""Pairs, blocks, further groups, normalization, and the warnings of a comparison's design. The data are simulated."""

import numpy as np
import pandas as pd
import pytest

import ionrepo
from ionrepo.schema.runtime.errors import collecting_warnings
from support.comparisons import RUNS, hits, simulated, study_of
from support.profiles import measured
from support.tables import MOUSE, write

CHANGED = ["P0000", "P0001", "P0002"]


def with_effects(levels, level_of_run, sd=0.7):
    """Return the levels with an effect of each donor or batch on each protein."""
    codes, distinct = pd.factorize(np.array(level_of_run))
    return levels * np.random.default_rng(1).lognormal(0, sd, (len(levels), len(distinct)))[:, codes]


def compared(repo, *sides, **options):
    with collecting_warnings() as warnings:
        table = repo.compare(*sides or ("t", "c"), **options)
    return table, " ".join(warnings)


@pytest.fixture(scope="module")
def donors(loaded, tmp_path_factory):
    """Six donors on both sides, who differ far more than the three changed proteins do."""
    runs = [f"{side}{number}" for side in "tc" for number in range(6)]
    names = [f"donor {run[1]}" for run in runs]
    levels = with_effects(simulated(60, runs, seed=1), names)
    levels.iloc[:3, :6] *= 2
    return study_of(
        levels, tmp_path_factory.mktemp("donors"), loaded, sample=names, patient=names, day=list("1" * 6 + "2" * 6)
    )


def test_a_sample_on_both_sides_is_a_pair(donors):
    table, _ = compared(donors)
    assert sorted(table["protein_group"][table["q_value"] <= 0.005]) == CHANGED
    assert table["log2_ratio"][:3].tolist() == pytest.approx([1, 1, 1], abs=0.25)
    assert set(table["blocks"]) == {"sample"}

    unpaired, warnings = compared(donors, paired=False)
    assert hits(unpaired) == []
    assert "Each patient has one sample on either side" in warnings
    by_column, _ = compared(donors, paired=False, blocks="Patient")
    np.testing.assert_allclose(by_column["p_value"], table["p_value"], rtol=1e-6)


@pytest.mark.parametrize(
    ("runs", "blocks", "message"),
    [
        (["t*", "c0", "c1", "c2"], "sample", "no partner, .*: donor 3, .*: donor 4, .*: donor 5"),
        (["t0", "t1", "t2", "c2", "c3", "c4"], "", "Only a few samples are on both sides .*: donor 2"),
    ],
)
def test_samples_without_a_partner_are_named(donors, runs, blocks, message):
    with pytest.warns(ionrepo.IonrepoWarning, match=message):
        assert set(donors.compare("t", "c", run=runs)["blocks"].fillna("")) == {blocks}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"blocks": "day"}, "The columns condition and day are confounded"),
        ({"blocks": "condition"}, "cannot be a block too"),
        ({"blocks": "patient", "run": ["t0", "c0", "t1"]}, "condition and patient account for all 3 samples"),
        ({"blocks": "days"}, "Did you mean.*day"),
        ({"background": "NOSUCH"}, "none of the background proteins: NOSUCH"),
        ({"background": "P0005", "normalize": False}, "either"),
        ({"also": "t"}, "overlap"),
        ({"level": "genes"}, "one of proteins"),
        ({"level": "sites"}, "no peptide with a variable modification"),
        ({"level": "complexes"}, "No complex is loaded"),
    ],
)
def test_what_cannot_be_estimated_is_refused(donors, options, message):
    with pytest.raises(ionrepo.IonrepoError, match=message):
        compared(donors, **options)


def test_an_uneven_batch_is_named_and_as_a_block_gives_no_hit(loaded, tmp_path):
    runs = [f"{side}{number}" for side in "tc" for number in range(6)]
    batches = list("111112" + "122222")
    repo = study_of(
        with_effects(simulated(60, runs), batches), tmp_path, loaded, batch=batches, lot=["x"] + [None] * 11
    )
    table, warnings = compared(repo)
    assert len(hits(table)) > 10
    assert "The column batch is unevenly spread" in warnings
    assert "1 has 5 and 1, 2 has 1 and 5" in warnings

    table, warnings = compared(repo, blocks="batch")
    assert hits(table) == []
    assert warnings == ""
    with pytest.raises(ionrepo.InputError, match="The block lot is not stated for these runs: c0"):
        repo.compare("t", "c", blocks="lot")


def test_the_f_test_finds_what_only_a_third_group_changes(loaded, tmp_path):
    levels = simulated(60, [*RUNS, "x1", "x2", "x3"])
    levels.iloc[:3, 6:] *= 4
    table, _ = compared(study_of(levels, tmp_path, loaded), also="x")
    assert hits(table) == []
    assert hits(table, "f_q_value") == CHANGED


def test_a_pull_down_is_warned_of_and_normalized_on_its_background(loaded, tmp_path):
    levels = simulated(40, RUNS)
    levels /= np.exp(np.log(levels).mean())  # equal loads
    levels.iloc[10:, :3] *= 8
    repo = study_of(levels * 1e6, tmp_path, loaded)

    def medians(table):
        return table.groupby(table["protein_group"] >= "P0010")["log2_ratio"].median().tolist()

    table, warnings = compared(repo)
    assert medians(table) == pytest.approx([-3, 0], abs=0.15)
    assert "times higher in t than in c" in warnings
    table, warnings = compared(repo, background=["p000*", "NOSUCH"])
    assert medians(table) == pytest.approx([0, 3], abs=0.15)
    assert warnings == "The compared runs lack these background proteins: NOSUCH."


def test_species_are_blocks(loaded, tmp_path):
    runs = [f"{side}{number}" for side in "tc" for number in range(6)]
    species = ["human"] * 4 + ["mouse"] * 2 + ["human"] * 2 + ["mouse"] * 4
    levels = with_effects(simulated(60, runs, seed=1), species)
    levels.iloc[:3, :6] *= 2
    table, warnings = compared(study_of(levels, tmp_path, loaded, organism=species))
    assert hits(table) == CHANGED
    assert "several species (Homo sapiens, Mus musculus), so each is a block" in warnings


def test_the_channels_of_a_run_share_it_as_a_block(repo, tmp_path):
    levels = with_effects(simulated(40, RUNS), [run[1] for run in RUNS])
    levels.iloc[:3, :3] *= 3
    rows = measured(levels, noise=0.05)
    is_heavy = rows["run"].isin(["t1", "c2", "t3"])  # with a label swap
    rows = rows.assign(
        sample=rows["run"],
        run="run" + rows["run"].str[1],
        channel=np.where(is_heavy, "H", "L"),
        peptide=rows["peptide"].mask(is_heavy, rows["peptide"] + "[UNIMOD:259]"),
    )
    sheet = rows[["run", "channel", "sample"]].drop_duplicates().assign(condition=lambda sheet: sheet["sample"].str[0])
    repo.upload(
        write(tmp_path / "silac.tsv", rows.drop(columns="sample")),
        samples=write(tmp_path / "sheet.tsv", sheet),
        **MOUSE,
    )
    table, _ = compared(repo)
    assert set(table["blocks"]) == {"run"}
    assert hits(table) == CHANGED


def test_without_any_change_the_p_values_of_pairs_are_uniform(loaded, tmp_path):
    donors = [run[1] for run in RUNS]
    levels = with_effects(simulated(2000, RUNS, seed=2), donors)
    rows = measured(levels, 3, noise=0.15).sample(frac=0.9, random_state=0)
    table, _ = compared(study_of(levels, tmp_path, loaded, rows, sample=donors))
    assert set(table["blocks"]) == {"sample"}
    assert 0.035 < (table["p_value"] < 0.05).mean() < 0.062
