"""An export's times, proteins and confidence in a repository of several studies."""

import numpy as np
import pandas as pd
import pytest

import ionrepo
from support.laboratory import fill
from support.tables import MOUSE, study, write

pytestmark = pytest.mark.filterwarnings("ignore::ionrepo.IonrepoWarning")
TIMSTOF, PLGS = "dia/diann/timstof_3runs_fraginfo/report_dia_library.tsv.gz", "plgs/peptide/synapterdata"


@pytest.fixture(scope="module")
def beside(loaded):
    return fill(loaded(), [PLGS, TIMSTOF])


def precursors(file):
    return pd.read_csv(file, sep="\t").drop_duplicates("TransitionGroupId").set_index("PeptideSequence")


def test_a_run_gives_its_own_time(beside, tmp_path):
    beside.export_transitions(tmp_path / "t.csv", "P02768", peptides=30, rt_run="*DIA_01*")
    table = pd.read_csv(tmp_path / "t.csv").set_index("PeptideModifiedSequence")
    own = table.loc["DDNPNLPR"].iloc[0]
    assert (round(own["ExplicitRetentionTime"], 2), own["TimeSource"]) == (23.24, "measured")
    assert 0.1 < own["ExplicitRetentionTimeWindow"] < 2
    assert "iRT" not in table


@pytest.mark.parametrize("protein", ["P02768", "P08238"])
def test_transitions_have_the_maps_protein_counts_and_times(beside, tmp_path, protein):
    beside.export_transitions(tmp_path / "t.tsv", protein)
    listed, ions = precursors(tmp_path / "t.tsv"), beside.ionmap(protein).groupby("sequence", sort=False).first()
    assert listed["ProteinId"].to_dict() == dict.fromkeys(ions.index, protein)
    assert listed["Runs"].tolist() == ions["n_runs_precursor"].tolist()
    assert listed["NormalizedRetentionTime"].tolist() == pytest.approx(ions["rt_std"].tolist(), abs=1e-4)


def test_unconfident_precursors_are_exported_only_if_asked(timstof, tmp_path):
    query = "SELECT sequence FROM precursors GROUP BY 1 HAVING NOT bool_or(is_confident)"
    doubtful, counts = timstof.sql(query)["sequence"], []
    for include in (False, True):
        timstof.export_library(tmp_path / "l.tsv", include_unconfident=include)
        counts.append(doubtful.isin(precursors(tmp_path / "l.tsv").index).sum())
    assert counts[0] == 0 < 100 < counts[1]


def test_hidden_times_come_from_the_runs_own_study(beside, tmp_path):
    from ionrepo.queries.retention.times import time_scale

    with beside._session() as db, db.transaction(force_rollback=True):
        hidden = db.execute(
            """DELETE FROM observation o USING run r, named_precursor p
               WHERE r.id = run_id AND r.name ~ 'DIA_01' AND p.precursor_id = o.precursor_id AND md5(sequence) < '8'
               RETURNING o.precursor_id, rt_min"""
        ).fetchall()
        query = "SELECT precursor_id FROM curated_observation JOIN run ON id = run_id WHERE name ~ 'DIA_0[23]'"
        known = {own for (own,) in db.execute(query)}
        ids, truth = map(np.array, zip(*(own for own in hidden if own[0] in known), strict=True))
        found = time_scale(db, [own for (own,) in db.execute("SELECT id FROM run")], "*DIA_01*").transfers.times(ids)
    errors = (found["rt"] - truth).abs()
    assert len(errors) > 500
    assert errors.quantile(0.95) < 0.005 * np.ptp(truth)
    assert (errors <= found["rt_error"]).mean() > 0.9


def test_another_scale_is_transferred_and_marked(repo, tmp_path):
    first, second = study(runs=["a1", "a2"]), study(1, runs=["b1"])
    second["rt_min"] *= 3
    repo.upload(write(tmp_path / "a.tsv", first), write(tmp_path / "b.tsv", second), **MOUSE)
    for rt_run, scale, source in ((None, "rt_std of a1", "consensus"), ("a2", "minutes of a2", "measured")):
        with pytest.warns(ionrepo.IonrepoWarning, match="40 time.s. come from another scale"):
            repo.export_library(tmp_path / "l.tsv", rt_run=rt_run)
        table = precursors(tmp_path / "l.tsv")
        moved, own = table.loc[second["peptide"].unique()], table.loc[first["peptide"].unique()]
        assert [set(table["TimeScale"]), set(moved["TimeSource"]), set(own["TimeSource"])] == [
            *({scale}, {"transferred"}, {source})
        ]
        assert moved["TimeWindow"].min() > 3 * own["TimeWindow"].max()
    truth = second.groupby("peptide")["rt_min"].first()[moved.index] / 3
    assert ((moved["NormalizedRetentionTime"] - truth).abs() < moved["TimeError"]).mean() > 0.8
