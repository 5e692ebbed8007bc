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
        return [fill(loaded(), order) for order in (list(STUDIES), list(STUDIES)[::-1])]


def rows_of(repo, view):
    table = repo.sql(f"TABLE {view}").drop(columns=["run_id", "uploaded_at"], errors="ignore")
    table = table.astype({name: "str" for name, kind in table.dtypes.items() if kind == "object"})
    return table.sort_values([name for name, kind in table.dtypes.items() if kind.kind != "f"], ignore_index=True)


def test_after_a_refresh_no_view_depends_on_the_order(orders):
    for repo in orders:
        repo.refresh()
    for view in VIEWS:
        one, other = (rows_of(repo, view) for repo in orders)
        assert len(one)
        pd.testing.assert_frame_equal(one, other, rtol=1e-12, obj=view)
