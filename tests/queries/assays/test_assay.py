"""Designing an assay: swaps, windows, and the two lists, which must agree."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ionrepo
from ionrepo.science.assays.scheduling import most_concurrent
from support.command import run
from support.tables import MOUSE, spectrum, study, write

pytestmark = pytest.mark.filterwarnings("ignore::ionrepo.IonrepoWarning")
IONS = {"y3": 900, "y4": 500, "y5": 300}


@pytest.fixture(scope="module")
def stored(loaded, tmp_path_factory):
    """The simulated study, and a run without times that has a protein of its own in several forms."""
    forms = [("PEPTIDEK", 2), ("PEPTIDEK", 3), ("SAMPLEM[Oxidation]K", 2), ("ELVISLIVESK", 2)]
    untimed = pd.DataFrame(
        [row for peptide, charge in forms for row in spectrum("untimed", "Q1", peptide, charge, IONS)]
    )
    folder = tmp_path_factory.mktemp("assay")
    return loaded(write(folder / "a.tsv", study()), write(folder / "b.tsv", untimed), **MOUSE)


def names(table):
    return (table["peptidoform"] + "/" + table["charge"].astype(str)).tolist()


def chosen(table):
    return set(names(table[table["is_chosen"]]))


@given(st.lists(st.tuples(st.integers(0, 20), st.integers(1, 8)), min_size=1))
def test_concurrency_is_what_counting_gives(windows):
    start, end = np.cumsum(windows, axis=1).T
    counts = [((start <= time) & (time < end)).sum() for time in range(30)]
    assert most_concurrent(start, end).tolist() == [max(counts[a:b]) for a, b in zip(start, end, strict=True)]


def test_the_proposal_is_the_ion_map_with_its_reasons(stored):
    table = stored.assay("P1", "P2")
    explained = stored.ionmap("P1", "P2", explain=True)
    columns = ["protein", "peptidoform", "is_chosen", "reason"]
    pd.testing.assert_frame_equal(table[columns], explained[columns])
    assert table["n_concurrent"].max() == 6


def test_a_swap_reaches_both_lists_and_the_command(stored, tmp_path):
    before = stored.assay("P1", "P2")
    drop = names(before)[0]
    add = before.query("not is_chosen and is_proteotypic")["sequence"].iloc[0]
    design = {"add": add.lower(), "drop": drop, "rt_run": "r2", "window_min": 3}
    table = stored.assay("P1", "P2", **design)
    assert chosen(table) == chosen(before) - {drop} | {f"{add}/2"}

    stored.export_transitions(tmp_path / "t.csv", "P1", "P2", **design)
    transitions = pd.read_csv(tmp_path / "t.csv").drop_duplicates("PrecursorMz").sort_values("ExplicitRetentionTime")
    flags = ["--add", add, "--drop", drop, "--rt-run", "r2", "--window-min", "3", "--db", stored.url]
    run("export", "isolation-list", "P1", "P2", "-o", tmp_path / "i.csv", *flags)
    listed = pd.read_csv(tmp_path / "i.csv")
    assert ",".join(listed) == "Compound,Formula,Adduct,m/z,z,t start (min),t stop (min)"
    assert set(listed["Compound"].str.split().str[0]) == chosen(table)
    measured = study().query("run == 'r2'").groupby("peptide")["rt_min"].first()[transitions["PeptideModifiedSequence"]]
    np.testing.assert_allclose(listed["m/z"], transitions["PrecursorMz"], atol=1e-5)
    np.testing.assert_allclose(
        listed[["t start (min)", "t stop (min)"]], measured.to_numpy()[:, None] + [-1.5, 1.5], atol=0.006
    )
    assert set(transitions["ExplicitRetentionTimeWindow"]) == {3}


@pytest.mark.parametrize(
    ("swaps", "expected"),
    [
        ({"drop": "PEPTIDEK"}, "ELVISLIVESK/2"),
        ({"drop": "PEPTIDEK", "add": "PEPTIDEK/3"}, "ELVISLIVESK/2 PEPTIDEK/3"),
        ({"drop": "PEPTIDEK/2", "add": "PEPTIDEK"}, "ELVISLIVESK/2 PEPTIDEK/3"),
        ({"drop": ["PEPTIDEK", "ELVISLIVESK/2"], "add": "SAMPLEM[Oxidation]K/2"}, "SAMPLEM[UNIMOD:35]K/2"),
    ],
)
def test_ways_to_name_a_peptide(stored, swaps, expected):
    assert chosen(stored.assay("Q1", **swaps)) == set(expected.split())


def test_a_precursor_without_a_time_is_measured_throughout(stored, tmp_path):
    with pytest.warns(ionrepo.IonrepoWarning, match="measured throughout"):
        done = stored.export_isolation_list(tmp_path / "i.csv", "P1", "Q1", rt_run="r1", format="Q-Exactive")
    listed = pd.read_csv(tmp_path / "i.csv").set_index("Comment")
    untimed = listed.loc["PEPTIDEK/2 Q1"]
    assert (untimed["Mass [m/z]"], untimed["CS [z]"], untimed["Start [min]"]) == (
        pytest.approx(464.7347, abs=1e-4),
        2,
        0,
    )
    assert untimed["End [min]"] >= study().query("run == 'r1'")["rt_min"].max() - 0.01
    assert done["n_concurrent"][0] >= 3


def test_a_shared_precursor_is_isolated_once(stored, tmp_path):
    stored.export_isolation_list(tmp_path / "i.csv", "P1", "P2", peptides=6)
    listed = pd.read_csv(tmp_path / "i.csv")
    assert len(listed) == 11
    assert listed["Compound"].str.endswith(" P1;P2").sum() == 1
    assert listed["t start (min)"].isna().all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"add": "NOTTHEREK"}, "has the peptide NOTTHEREK"),
        ({"add": "PEPTIDEK", "drop": "peptidek"}, "both added and dropped"),
        ({"drop": ["PEPTIDEK", "ELVISLIVESK"]}, "No precursor is left|are dropped"),
        ({"window_min": 2}, "minutes of a run"),
        ({"window_min": float("nan"), "rt_run": "r1"}, "must be from 0.05 to 1,000"),
        ({"rt_run": "untimed"}, "has no retention times"),
        ({"format": "nothing"}, "no format"),
    ],
)
def test_refusals_write_nothing(stored, tmp_path, options, message):
    for export in (stored.export_isolation_list, stored.export_transitions):
        with pytest.raises(ionrepo.IonrepoError, match=message):
            export(tmp_path / "a.csv", "Q1", **options)
    assert not list(tmp_path.iterdir())


def test_unknown_names_are_refused_or_skipped(stored):
    with pytest.raises(ionrepo.NotFoundError, match="no protein 'nope'"):
        stored.assay("P1", "nope")
    with pytest.warns(ionrepo.IonrepoWarning, match="no protein 'nope'"):
        assert set(stored.assay("P1", "nope", skip_unknown=True)["protein"]) == {"P1"}
