"""The verdicts of `match` on result files and on lists of detections."""

import numpy as np
import pandas as pd
import pytest

import ionrepo
from support import command as cli
from support.shared import real
from support.tables import MOUSE, diann_row, study, write
from support.unknowns import leave_out


def accessions_in(groups):
    return set(";".join(groups).split(";"))


@pytest.mark.slow
def test_a_left_out_run_is_recovered_and_the_fdr_is_honest(repo, tmp_path):
    others, original, truth = leave_out(tmp_path, 1)
    repo.upload(others, organism="human", tissue="unknown")
    repo.upload(real("dia/spectronaut/yeast_lip"), organism="yeast", tissue="unknown")
    detections = original.assign(rt_min=7 + 1.5 * original["rt_min"] ** 1.1)  # another gradient
    shifted = detections.assign(precursor_mz=detections["precursor_mz"] + 11, product_mz=detections["product_mz"] + 11)
    # Real lists are mostly unidentifiable, so 50 chance detections are added for each true one.
    random = np.random.default_rng(0)
    noise = pd.DataFrame({name: random.choice(values, 50 * len(values)) for name, values in detections.items()})
    noise[["precursor_mz", "product_mz"]] += random.integers(-20, 21, (len(noise), 2)) * 1.0005
    samples = {"plain": detections, "crowded": pd.concat([detections, noise]), "shifted": pd.concat([shifted, noise])}
    table = repo.match(write(tmp_path / "ions.csv", pd.concat(rows.assign(run=name) for name, rows in samples.items())))

    in_run = accessions_in(truth["Protein.Ids"].dropna())
    not_human = repo.sql("SELECT protein_group FROM proteins JOIN runs USING (run_id) WHERE taxon_id <> 9606")
    yeast = accessions_in(not_human["protein_group"])
    members = table["protein"].str.split(";")
    table = table.assign(is_true=members.map(in_run.intersection).astype(bool), is_yeast=members.map(yeast.issuperset))
    assert set(table["sample"]) == set(samples)
    for name, verdicts in table.groupby("sample"):
        present = verdicts[verdicts["status"] == "present"]
        if name == "shifted":
            assert len(present) <= 1
        else:
            assert present["is_true"].sum() >= 0.9 * verdicts["is_true"].sum() > 0
            assert (~present["is_true"]).mean() <= 0.01
            assert present["is_yeast"].sum() <= 1
    assert len(repo.runs()) == 8

    # With few hits, the q-values rest on further decoys. The yeast maps and the noise are the entrapment.
    few_proteins = table[(table["sample"] == "plain") & (table["n_ions_found"] == 9)]["protein"].head(12)
    few_rows = truth[truth["Protein.Ids"].isin(few_proteins)]
    verdicts = repo.match(write(tmp_path / "few.csv", pd.concat([original.loc[few_rows.index], noise.head(200_000)])))
    present = set(verdicts.loc[verdicts["status"] == "present", "protein"])
    assert set() < set(few_rows["Protein.Ids"]) <= present
    assert len(present - set(few_proteins)) <= 1


@pytest.fixture(scope="module")
def known(loaded, tmp_path_factory):
    """A repository of three simulated runs, and the rows of a fourth."""
    rows = study(runs=["r1", "r2", "r3", "new"], n_proteins=10, shared=False)
    repo = loaded(write(tmp_path_factory.mktemp("known") / "a.tsv", rows[rows["run"] != "new"]), **MOUSE)
    return repo, rows[rows["run"] == "new"]


def test_a_result_file_is_present_absent_or_undecided(known, tmp_path):
    repo, new = known
    new = new[new["protein"] != "P0"].copy()
    new.loc[new["protein"] == "P2", "rt_min"] += 4
    for _, ions in repo.ionmap("P3").groupby(["sequence", "charge"]):
        weakest = ions.nsmallest(1, "f2_mean").iloc[0]
        new.loc[(new["peptide"] == weakest.sequence) & (new["ion"] == weakest.ion), "intensity"] *= 1000
    file = write(tmp_path / "new.tsv", new)
    verdicts = pd.DataFrame(cli.ask("match", file, "P0", "P1", "P2", "P3", "--db", repo.url)).set_index("protein")
    assert verdicts["status"].to_dict() == {"P0": "absent", "P1": "present", "P2": "undecided", "P3": "undecided"}
    assert (verdicts.n_ions_found["P1"], verdicts.n_companions["P1"]) == (9, 2)
    assert verdicts.agreement["P1"] > 0.99
    assert repo.match(file, "P2", minutes=6)["status"].tolist() == ["present"]


def test_results_without_fragment_names_are_matched_by_their_precursors(known, tmp_path):
    repo, new = known
    precursors = new[new["protein"] != "P0"].drop_duplicates("peptide")
    rows = [diann_row("x", row.peptide, RT=row.rt_min, Fragment_Info=None) for row in precursors.itertuples()]
    with pytest.warns(ionrepo.IonrepoWarning, match="precursors alone"):
        verdicts = repo.match(write(tmp_path / "report.tsv", rows), "P0", "P1")
    assert verdicts.set_index("protein")["status"].to_dict() == {"P0": "absent", "P1": "present"}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"intensity": None}, "lacks.*intensity"),
        ({"RT": 2400}, "in minutes"),
        ({"product m/z": "x"}, "row 2.*product m/z"),
    ],
)
def test_a_bad_list_is_explained(known, tmp_path, change, message):
    repo, _ = known
    row = {"precursor m/z": 500.1, "product m/z": 600.2, "RT": 20, "intensity": 5} | change
    with pytest.raises(ionrepo.InputError, match=message):
        repo.match(write(tmp_path / "ions.csv", [{name: value for name, value in row.items() if value}]))
