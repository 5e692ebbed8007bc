"""An export's times, proteins and confidence in a repository of several studies."""

import numpy as np
import pandas as pd
import pytest

import ionrepo
from ionrepo.queries.retention.times import time_scale
from ionrepo.schema.connection.session import column
from support.laboratory import fill
from support.tables import MOUSE, study, write

pytestmark = pytest.mark.filterwarnings("ignore::ionrepo.IonrepoWarning")
TIMSTOF = "dia/diann/timstof_3runs_fraginfo/report_dia_library.tsv.gz"
PLGS = "plgs/peptide/synapterdata"


@pytest.fixture(scope="module")
def beside(loaded):
    return fill(loaded(), [PLGS, TIMSTOF])


def precursors(file):
    return pd.read_csv(file, sep="\t").drop_duplicates("TransitionGroupId").set_index("PeptideSequence")


def test_a_run_gives_its_own_time(beside, tmp_path):
    beside.export_transitions(tmp_path / "t.csv", "P02768", peptides=30, rt_run="*DIA_01*")
    table = pd.read_csv(tmp_path / "t.csv").set_index("PeptideModifiedSequence")
    transition = table.loc["DDNPNLPR"].iloc[0]
    assert (round(transition["ExplicitRetentionTime"], 2), transition["TimeSource"]) == (23.24, "measured")
    assert 0.1 < transition["ExplicitRetentionTimeWindow"] < 2
    assert "iRT" not in table


@pytest.mark.parametrize("protein", ["P02768", "P08238"])
def test_transitions_have_the_maps_protein_counts_and_times(beside, tmp_path, protein):
    beside.export_transitions(tmp_path / "t.tsv", protein)
    listed = precursors(tmp_path / "t.tsv")
    ions = beside.ionmap(protein).groupby("sequence", sort=False).first()
    assert listed["ProteinId"].to_dict() == dict.fromkeys(ions.index, protein)
    assert listed["Runs"].tolist() == ions["n_runs_precursor"].tolist()
    assert listed["NormalizedRetentionTime"].tolist() == pytest.approx(ions["rt_std"].tolist(), abs=1e-4)


def test_unconfident_precursors_are_exported_only_if_asked(timstof, tmp_path):
    query = "SELECT sequence FROM precursors GROUP BY 1 HAVING NOT bool_or(is_confident)"
    doubtful = timstof.sql(query)["sequence"]
    counts = []
    for include in (False, True):
        timstof.export_library(tmp_path / "l.tsv", include_unconfident=include)
        counts.append(doubtful.isin(precursors(tmp_path / "l.tsv").index).sum())
    by_default, if_asked = counts
    assert by_default == 0
    assert if_asked > 100


def test_hidden_times_come_from_the_runs_own_study(beside, tmp_path):
    with beside._session() as db, db.transaction(force_rollback=True):
        hidden = db.execute(
            """DELETE FROM observation o USING run r, named_precursor p
               WHERE r.id = run_id AND r.name ~ 'DIA_01' AND p.precursor_id = o.precursor_id AND md5(sequence) < '8'
               RETURNING o.precursor_id, rt_min"""
        ).fetchall()
        query = "SELECT precursor_id FROM curated_observation JOIN run ON id = run_id WHERE name ~ 'DIA_0[23]'"
        truth = pd.Series(dict(hidden))
        truth = truth[truth.index.isin(column(db, query))]
        scale = time_scale(db, column(db, "SELECT id FROM run"), "*DIA_01*")
        times = scale.transfers.times(truth.index.to_numpy())
    errors = (times["rt"] - truth.to_numpy()).abs()
    assert len(errors) > 500
    assert errors.quantile(0.95) < 0.005 * np.ptp(truth.to_numpy())
    assert (errors <= times["rt_error"]).mean() > 0.9


def test_another_scale_is_transferred_and_marked(repo, tmp_path):
    first = study(runs=["a1", "a2"])
    second = study(1, runs=["b1"])
    second["rt_min"] *= 3
    repo.upload(write(tmp_path / "a.tsv", first), write(tmp_path / "b.tsv", second), **MOUSE)
    for rt_run, scale, source in ((None, "rt_std of a1", "consensus"), ("a2", "minutes of a2", "measured")):
        with pytest.warns(ionrepo.IonrepoWarning, match="40 time.s. come from another scale"):
            repo.export_library(tmp_path / "l.tsv", rt_run=rt_run)
        table = precursors(tmp_path / "l.tsv")
        moved = table.loc[second["peptide"].unique()]
        on_scale = table.loc[first["peptide"].unique()]
        assert set(table["TimeScale"]) == {scale}
        assert set(moved["TimeSource"]) == {"transferred"}
        assert set(on_scale["TimeSource"]) == {source}
        assert moved["TimeWindow"].min() > 3 * on_scale["TimeWindow"].max()
    truth = second.groupby("peptide")["rt_min"].first()[moved.index] / 3
    assert ((moved["NormalizedRetentionTime"] - truth).abs() < moved["TimeError"]).mean() > 0.8
