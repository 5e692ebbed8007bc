"""`match` in a repository of several studies, and with what is not confident."""

import pandas as pd
import pytest

import ionrepo
from support import command as cli
from support.laboratory import fill
from support.tables import MOUSE, study, write
from support.unknowns import leave_out


@pytest.mark.parametrize("is_first", [pytest.param(True, marks=pytest.mark.slow), False])
def test_a_left_out_run_is_aligned_to_its_own_study(repo, tmp_path, is_first):
    others, detections, _ = leave_out(tmp_path, 1)
    uploads = [
        lambda: repo.upload(others, organism="human", tissue="unknown"),
        lambda: fill(repo, ["plgs/peptide/synapterdata"]),
    ]
    for upload in uploads if is_first else reversed(uploads):
        upload()
    file = write(tmp_path / "ions.csv", detections)
    verdicts = repo.match(file, "P02768", companions=0)
    pd.testing.assert_frame_equal(verdicts, repo.match(file, "P02768", companions=0, organism="human"))
    assert verdicts["status"].tolist() == ["present"]
    assert verdicts["rt_error_min"].max() < 0.3
    with pytest.raises(ionrepo.NotFoundError, match="proteotypic peptides for: Q14568"):
        repo.match(file, "Q14568", companions=0)


def test_maps_on_another_scale_are_not_sought_at_a_wrong_time(repo, tmp_path):
    near, far = (study(seed, runs=[f"a{seed}", f"b{seed}", "new"], shared=False) for seed in (0, 1))
    far["protein"] = far["protein"].str.replace("P", "Q")
    for name, rows in (("near", near), ("far", far)):
        repo.upload(write(tmp_path / f"{name}.tsv", rows[rows["run"] != "new"]), **MOUSE)
    far = far.assign(rt_min=far["rt_min"] + 4)
    for others, is_timed in ((far[far["protein"] == "Q1"], False), (far, True)):
        verdicts = repo.match(write(tmp_path / "new.tsv", pd.concat([near, others]).query("run == 'new'")), "P1", "Q1")
        assert verdicts["status"].tolist() == ["present"] * 2
        assert (verdicts.set_index("protein")["rt_error_min"] < 0.2).to_dict() == {"P1": True, "Q1": is_timed}


def test_any_known_peptide_counts_against_absent(repo, tmp_path):
    rows = study(runs=["r1", "r2", "new"], shared=False)
    repo.upload(write(tmp_path / "a.tsv", rows[rows["run"] != "new"]), **MOUSE)
    new = rows[
        (rows["run"] == "new") & (rows["protein"] != "P0") & ~rows["peptide"].isin(repo.ionmap("P1")["sequence"])
    ]
    new = new.assign(protein="other", peptide=new["peptide"].str.replace("L", "I"))
    verdicts = repo.match(write(tmp_path / "new.tsv", new), "P0", "P1").set_index("protein").sort_index()
    assert verdicts[["status", "n_peptides_identified"]].values.tolist() == [["absent", 0], ["undecided", 2]]


@pytest.mark.filterwarnings("ignore:.*cannot be aligned")
def test_few_hits_among_many_maps_are_present(repo, tmp_path, monkeypatch):
    monkeypatch.setattr("ionrepo.queries.matching.match._DECOY_MAPS", 100)  # three each, as with thousands of maps
    rows = study(runs=["r1", "new"], n_proteins=40, shared=False)
    repo.upload(write(tmp_path / "a.tsv", rows[rows["run"] != "new"]), **MOUSE)
    for n_hits, max_q in ((12, 0.01), (1, 0.01), (12, 0.001)):
        hits = {f"P{number}" for number in range(n_hits)}
        file = write(tmp_path / "new.tsv", rows[(rows["run"] == "new") & rows["protein"].isin(hits)])
        verdicts = repo.match(file, max_q=max_q, companions=0)
        assert set(verdicts.loc[verdicts["status"] == "present", "protein"]) == hits
    monkeypatch.setattr("ionrepo.queries.matching.match._MOST_DECOY_MAPS", 100)
    with pytest.warns(ionrepo.IonrepoWarning, match="too few hits"):
        repo.match(file, companions=0)


def test_what_is_not_confident_is_neither_sought_nor_found(repo, tmp_path):
    rows = study(runs=["r1", "r2", "new"], shared=False).assign(global_q_value=0.001, protein_q_value=0.001)
    is_new = rows["run"] == "new"
    rows.loc[~is_new & (rows["protein"] == "P0"), "protein_q_value"] = 0.2
    rows.loc[is_new & (rows["protein"] == "P1"), "protein_q_value"] = 0.2
    rows.loc[is_new & (rows["protein"] == "P2"), "global_q_value"] = 0.2
    repo.upload(write(tmp_path / "a.tsv", rows[~is_new]), **MOUSE)
    file = write(tmp_path / "new.tsv", rows[is_new])

    verdicts = repo.match(file, companions=7).set_index("protein").sort_index()
    assert verdicts["status"].to_dict() == {f"P{n}": "present" if n > 2 else "undecided" for n in range(1, 8)}
    assert verdicts["reason"][["P1", "P2"]].str.contains(r"study-wide.* with `include_unconfident=True`\.$").all()
    assert not verdicts["companions"].str.contains("P0").any()
    with pytest.raises(ionrepo.NotFoundError, match="P0 is not confident"):
        repo.match(file, "P0")
    with pytest.warns(ionrepo.IonrepoWarning, match="only 6 companion"):
        assert "P0" not in set(repo.ionmap("P3", companions=7)["protein"])

    assert "P0" in set(repo.ionmap("P3", companions=7, include_unconfident=True)["protein"])
    everything = cli.ask("match", file, "--include-unconfident", "--db", repo.url)
    assert [verdict["status"] for verdict in everything] == ["present"] * 8


def test_many_maps_know_shared_peptides_as_single_ones_do(repo, tmp_path, monkeypatch):
    rows = study(runs=["r1", "r2", "new"])
    repo.upload(write(tmp_path / "a.tsv", rows[rows["run"] == "r1"]), **MOUSE)
    by_run, by_fasta, by_rat = (repo.ionmap(name)["sequence"][0] for name in ("P1", "P2", "P3"))
    second = rows[rows["run"] == "r2"]
    repo.upload(write(tmp_path / "b.tsv", second[second["peptide"] == by_run].assign(protein="X")), **MOUSE)
    rat = second[second["peptide"] == by_rat].assign(protein="Y", run="rat")
    repo.upload(write(tmp_path / "c.tsv", rat), organism="rat", tissue="liver")
    (tmp_path / "a.fasta").write_text(f">sp|Q00001|Z_MOUSE Z OS=Mus musculus OX=10090\nMK{by_fasta}AAAK\n")
    repo.reference_load(tmp_path / "a.fasta")
    file = write(tmp_path / "new.tsv", rows[rows["run"] == "new"])
    single = repo.match(file, jobs=1)
    ions_found = " ".join(single["ions_found"].dropna())
    assert by_run not in ions_found
    assert by_fasta not in ions_found
    assert by_rat in ions_found  # another species' proteins do not make a peptide shared
    monkeypatch.setattr("ionrepo.queries.ions.map_table.BATCH_OBSERVATIONS", 10)
    pd.testing.assert_frame_equal(repo.match(file, jobs=1), single)
