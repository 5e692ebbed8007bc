"""Study-wide q-values: the tools' own, and those computed from decoys."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from ionrepo.loaders.derived.confidence import study_confidence
from support.shared import real
from support.tables import MOUSE, diann_row, plgs_row, study, write


def report(run, *precursors):
    """Return DIA-NN's rows for tuples of (peptide, protein, precursor's q, protein's q, intensity)."""
    rows = []
    for peptide, protein, precursor_q, protein_q, intensity in precursors:
        row = diann_row(run, peptide, Protein_Group=protein, Protein_Ids=protein)
        row |= {"Global.Q.Value": precursor_q, "Global.PG.Q.Value": protein_q}
        row |= {"Fragment.Quant.Raw": f"{intensity};", "Fragment.Info": "y1^1/147.1128;"}
        rows.append(row)
    return rows


def answers(repo, query):
    return dict(repo.sql(query).values.tolist())


def test_what_fails_its_study_is_marked_until_another_passes_it(repo, tmp_path):
    rows = [
        ("AAAK", "A", 0.01, 0.001, 10),
        ("AADK", "A", 0.02, 0.001, 9000),
        ("GGGK", "B", 0.001, 0.3, 30),
        ("EEEK", "C", 0.5, 0.001, 60),
    ]
    repo.upload(write(tmp_path / "a.tsv", report("a", *rows)), **MOUSE)
    precursors = "SELECT sequence, is_confident FROM fragments WHERE run = 'a'"
    proteins = "SELECT protein_group, is_confident FROM proteins WHERE run = 'a'"
    assert answers(repo, precursors) == {"AAAK": True, "AADK": False, "GGGK": False, "EEEK": False}
    assert answers(repo, proteins) == {"A": True, "B": False, "C": False}
    assert answers(repo, "SELECT protein_group, hi3 FROM proteins") == {"A": 10, "B": 30, "C": 60}
    assert repo.sql("SELECT DISTINCT sequence FROM ion_maps")["sequence"].tolist() == ["AAAK"]

    repo.upload(write(tmp_path / "none.tsv", [diann_row("none", "EEEK", Fragment_Info=None, Protein_Ids="C")]), **MOUSE)
    repo.upload(write(tmp_path / "b.tsv", report("b", ("AADK", "A", 0, 0, 5), ("SSSK", "B", 0, 0, 5))), **MOUSE)
    assert answers(repo, precursors) == {"AAAK": True, "AADK": True, "GGGK": True, "EEEK": False}
    assert answers(repo, proteins) == {"A": True, "B": True, "C": False}
    in_study = [
        answers(repo, query.replace("is_confident", "is_confident_in_study")) for query in (precursors, proteins)
    ]
    assert in_study == [
        {"AAAK": True, "AADK": False, "GGGK": False, "EEEK": False},
        {"A": True, "B": False, "C": False},
    ]
    repo.merge_studies("a", "b")
    for view, name in (("precursors", "sequence"), ("peptides", "sequence"), ("proteins", "protein_group")):
        query = f"SELECT {name}, is_confident = is_confident_in_study FROM {view} WHERE run = 'a'"
        assert all(answers(repo, query).values())
    assert answers(repo, "SELECT run, global_q_source FROM runs") == {"a": "tool", "b": "tool", "none": "none"}


def test_groups_are_picked_against_their_decoys():
    rows = [("A", 9), ("B", 8), ("DECOY_A", 7), ("C", 6), ("DECOY_D", 5), ("D", 4), ("E", 3), ("E;F", 2)]
    names, scores = zip(*rows, strict=True)
    best = {"precursor_id": range(8), "is_decoy": ["DECOY" in name for name in names], "sequence": list("ACDEFGHK")}
    confidence = study_confidence(pa.table(best | {"proteins": names, "score": np.array(scores, float)}))
    q_values = dict(zip(confidence.proteins["accession"].to_pylist(), confidence.proteins["q_value"], strict=True))
    assert q_values == {"A": 0, "B": 0, "C": 0, "DECOY_A": 1, "D": 1, "DECOY_D": 0.25, "E": 0.25, "F": 0.25}
    by_id = confidence.precursors["q_value"][np.argsort(confidence.precursors["precursor_id"])]
    assert by_id == pytest.approx([0, 0, 1 / 3, 1 / 3, 1 / 3, 1 / 3, 1 / 3, 1 / 3])


def test_computed_q_values_follow_the_study(repo, tmp_path):
    def run(name, *matches):
        rows = [
            plgs_row(protein, f"PEP{residue}K", number, dataBaseType="Random" if protein == "R" else "Regular")
            | {"peptide.score": score}
            for number, (protein, residue, score) in enumerate(matches)
        ]
        return write(tmp_path / f"{name}_IA_final_peptide.csv", rows)

    query = "SELECT DISTINCT protein_group, is_confident FROM proteins"
    repo.upload(run("a", ("A", "A", 9), ("B", "D", 6), ("R", "E", 5)), study="one", **MOUSE)
    assert answers(repo, query) == {"A": True, "B": True}
    repo.upload(run("b", ("A", "A", 8), ("R", "G", 7)), study="one", **MOUSE)
    assert answers(repo, query) == {"A": True, "B": False}
    repo.edit("b", organism="rat")
    assert answers(repo, query) == {"A": True, "B": True}
    assert not repo.sql("TABLE decoy_proteins").empty
    repo.remove(["a", "b"])
    assert repo.sql("TABLE decoy_proteins").empty


def test_the_real_reports_cut_is_the_marked_one(timstof):
    file = pd.read_csv(real("dia/diann/timstof_3runs_fraginfo/report_dia_library.tsv.gz"), sep="\t")
    stored = timstof.sql("SELECT * FROM precursors").merge(
        file, left_on=["run", "sequence", "charge"], right_on=["Run", "Stripped.Sequence", "Precursor.Charge"]
    )
    assert len(stored) == len(file)
    assert stored["protein_q_value"].tolist() == pytest.approx(stored["Global.PG.Q.Value"].tolist())
    passes = (stored["Global.Q.Value"] <= 0.01) & (stored["Global.PG.Q.Value"] <= 0.01)
    assert set(passes) == {True, False}
    assert stored["is_confident"].tolist() == passes.tolist()


def test_runs_that_no_alignment_links_are_on_different_scales(repo, tmp_path):
    for seed, name in enumerate("ab"):
        repo.upload(write(tmp_path / f"{name}.tsv", study(seed, runs=[f"{name}2", f"{name}1"])), **MOUSE)
    expected = {"a1": "a1", "a2": "a1", "b1": "b1", "b2": "b1"}
    assert answers(repo, "SELECT run, rt_scale FROM runs") == expected
    repo.refresh()
    assert answers(repo, "SELECT run, rt_scale FROM runs") == expected


def test_a_library_calls_a_peptide_proteotypic_only_if_nothing_puts_it_elsewhere(repo, tmp_path):
    repo.upload(write(tmp_path / "b.tsv", study(runs=["other"], shared=False)), **MOUSE)
    repo.upload(write(tmp_path / "c.tsv", study(runs=["again"], shared=False)[:5].assign(protein="P0;P9")), **MOUSE)
    repo.export_library(tmp_path / "library.tsv", format="diann", run="other")
    flags = pd.read_csv(tmp_path / "library.tsv", sep="\t").drop_duplicates("ModifiedPeptide")["Proteotypic"]
    assert flags.value_counts().to_dict() == {1: 39, 0: 1}


def test_a_protein_that_replicates_beats_a_decoy_that_scored_higher_once():
    """The threshold is the decoys' 90th percentile, 5.9. So A has 3 x 0.05, the decoy 0.1, and B nothing."""
    names = ["A", "B", "DECOY_C", "DECOY_D"]
    described = {"is_decoy": [False, False, True, True], "set_id": [1, 2, 3, 4]}
    best = pa.table(
        described | {"precursor_id": range(4), "sequence": list("ACDE"), "proteins": names, "score": [5.95, 5.5, 6, 5]}
    )
    of_runs = best.take([0, 0, 0, 1, 2, 3]).append_column("run_id", [[1, 2, 3, 1, 1, 1]])
    assert study_confidence(best).proteins["q_value"][:2].tolist() == [0.5, 0.5]
    assert study_confidence(best, of_runs).proteins["q_value"][:2].tolist() == [0, 0.5]
