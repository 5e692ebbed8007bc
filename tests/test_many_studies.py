"""One repository of every real result file, filled in two orders."""

import warnings

import pandas as pd
import pytest

import ionrepo
from support.laboratory import STUDIES, fill

pytestmark = pytest.mark.slow

VIEWS = ("runs", "precursors", "peptides", "proteins", "run_qc", "protein_entries", "decoy_proteins")
PROTEINS = ("P02768", "P08238", "Mapt")


def refreshed(repo, order):
    with warnings.catch_warnings(action="ignore", category=ionrepo.IonrepoWarning):
        fill(repo, order).refresh()
    return repo


@pytest.fixture(scope="module")
def laboratory(loaded):
    return refreshed(loaded(), list(STUDIES))


def rows_of(repo, view):
    table = repo.sql(f"TABLE {view}").drop(columns=["run_id", "study_id", "uploaded_at"], errors="ignore")
    table = table.astype({name: "str" for name, kind in table.dtypes.items() if kind == "object"})
    return table.sort_values([name for name, kind in table.dtypes.items() if kind.kind != "f"], ignore_index=True)


def test_after_a_refresh_no_view_or_map_depends_on_the_order(laboratory, repo):
    orders = laboratory, refreshed(repo, list(STUDIES)[::-1])
    for protein in PROTEINS:
        pd.testing.assert_frame_equal(*(ordered.ionmap(protein) for ordered in orders), rtol=1e-9)
    for view in VIEWS:
        one, other = (rows_of(ordered, view) for ordered in orders)
        assert len(one)
        pd.testing.assert_frame_equal(one, other, rtol=1e-12, obj=view)


@pytest.mark.parametrize("protein", PROTEINS)
def test_maps_and_transitions_agree(laboratory, protein, tmp_path):
    one = laboratory.ionmap(protein)
    laboratory.export_transitions(tmp_path / "list.tsv", protein, format="diann", estimate_rt=True)
    listed = pd.read_csv(tmp_path / "list.tsv", sep="\t")
    ions = listed["FragmentType"] + listed["FragmentSeriesNumber"].astype(str)
    plain = listed["ModifiedPeptide"].str.replace(r"\(.*?\)|_", "", regex=True)
    expected = zip(one["sequence"], one["charge"], one["ion"].str.replace(r"\^.*", "", regex=True), strict=True)
    assert sorted(zip(plain, listed["PrecursorCharge"], ions, strict=True)) == sorted(expected)


def test_neither_another_species_nor_a_dda_run_changes_a_map(laboratory, loaded):
    alone = fill(loaded(), ["dia/diann/timstof_3runs_fraginfo/report_dia_library.tsv.gz"])
    alone.refresh()
    elsewhere = set(laboratory.sql("SELECT DISTINCT sequence FROM precursors WHERE run !~ '^timstof'")["sequence"])
    peptides = alone.sql("SELECT protein_group, sequence FROM peptides WHERE is_confident AND protein_group !~ ';'")
    is_apart = ~peptides["sequence"].isin(elsewhere).groupby(peptides["protein_group"]).any()
    proteins = is_apart.index[is_apart][::20].tolist()
    expected, found = (repo.ionmap(proteins, run="timstof*") for repo in (alone, laboratory))
    assert expected["protein"].nunique() > 30
    pd.testing.assert_frame_equal(expected, found, rtol=1e-9)
