"""One repository of every real result file, filled in two orders."""

import warnings

import pandas as pd
import pytest

import ionrepo
from support.laboratory import STUDIES, fill

VIEWS = ("runs", "precursors", "peptides", "proteins", "run_qc", "protein_entries", "decoy_proteins")


@pytest.fixture(scope="module")
def orders(loaded):
    with warnings.catch_warnings(action="ignore", category=ionrepo.IonrepoWarning):
        filled = [fill(loaded(), order) for order in (list(STUDIES), list(STUDIES)[::-1])]
        for repo in filled:
            repo.refresh()
    return filled


def rows_of(repo, view):
    table = repo.sql(f"TABLE {view}").drop(columns=["run_id", "uploaded_at"], errors="ignore")
    table = table.astype({name: "str" for name, kind in table.dtypes.items() if kind == "object"})
    return table.sort_values([name for name, kind in table.dtypes.items() if kind.kind != "f"], ignore_index=True)


def test_after_a_refresh_no_view_depends_on_the_order(orders):
    for view in VIEWS:
        one, other = (rows_of(repo, view) for repo in orders)
        assert len(one)
        pd.testing.assert_frame_equal(one, other, rtol=1e-12, obj=view)


@pytest.mark.parametrize("protein", ["P02768", "P08238", "Mapt"])
def test_maps_and_transitions_agree_in_both_orders(orders, protein, tmp_path):
    one, other = (repo.ionmap(protein) for repo in orders)
    pd.testing.assert_frame_equal(one, other, rtol=1e-9)
    orders[1].export_transitions(tmp_path / "list.tsv", protein, format="diann", estimate_rt=True)
    listed = pd.read_csv(tmp_path / "list.tsv", sep="\t")
    ions = listed["FragmentType"] + listed["FragmentSeriesNumber"].astype(str)
    plain = listed["ModifiedPeptide"].str.replace(r"\(.*?\)|_", "", regex=True)
    expected = zip(one["sequence"], one["charge"], one["ion"].str.replace(r"\^.*", "", regex=True), strict=True)
    assert sorted(zip(plain, listed["PrecursorCharge"], ions, strict=True)) == sorted(expected)


def test_neither_another_species_nor_a_dda_run_changes_a_map(orders, loaded):
    alone = fill(loaded(), ["dia/diann/timstof_3runs_fraginfo/report_dia_library.tsv.gz"])
    alone.refresh()
    elsewhere = set(orders[0].sql("SELECT DISTINCT sequence FROM precursors WHERE run !~ '^timstof'")["sequence"])
    peptides = alone.sql("SELECT protein_group, sequence FROM peptides WHERE is_confident AND protein_group !~ ';'")
    is_apart = ~peptides["sequence"].isin(elsewhere).groupby(peptides["protein_group"]).any()
    proteins = is_apart.index[is_apart][::20].tolist()
    expected, found = (repo.ionmap(proteins, run="timstof*") for repo in (alone, orders[0]))
    assert expected["protein"].nunique() > 30
    pd.testing.assert_frame_equal(expected, found, rtol=1e-9)
