import pytest

import ionrepo
from support.tables import MOUSE, spectrum, write


@pytest.fixture
def amounts(repo, tmp_path):
    def load(tissue, runs):
        rows = [
            r
            for run, own in runs.items()
            for p, v in own.items()
            for r in spectrum(run, p, p * 4 + "K", ions={"y3": v})
        ]
        repo.upload(write(tmp_path / "a.tsv", rows), **MOUSE | {"tissue": tissue})

    load("liver", {"l1": {"A": 100, "C": 400, "D": 7}, "l2": {"A": 10, "C": 10}, "l3": {"C": 5}})
    load("brain", {"b1": {"A": 50, "D": 50}})
    return repo


def test_ratios_are_taken_per_run_and_summarized_per_tissue(amounts):
    table = amounts.stoichiometry("C", reference="a").set_index(["tissue", "protein"])
    liver = table.loc["liver", "C"]
    assert (liver.n_runs, liver.ratio, liver.ratio_sd, liver.normalized) == pytest.approx((2, 2.5, 4.5**0.5, 2**0.5))
    assert table.loc[("brain", "C"), "n_runs"] == 0
    per_run = amounts.stoichiometry("A", "C", per_run=True, tissue="liver").query("protein == 'C'")
    assert per_run["ratio"].tolist() == pytest.approx([4, 1, float("nan")], nan_ok=True)


def test_an_absent_protein_is_reported(amounts):
    with pytest.warns(ionrepo.IonrepoWarning, match="C has no amount"):
        amounts.stoichiometry("A", "C", tissue="brain")
    with pytest.raises(ionrepo.NotFoundError, match="reference C"):
        amounts.stoichiometry("C", "A", tissue="brain")


def test_proteins_of_one_group_have_no_measured_ratio(repo, tmp_path):
    repo.upload(write(tmp_path / "a.tsv", spectrum(protein="A;B")), **MOUSE)
    with pytest.warns(ionrepo.IonrepoWarning, match="one protein group"):
        repo.stoichiometry("A", "B")


def test_the_simulated_complex_and_amounts_are_recovered(demo):
    repo, study = demo
    table = repo.stoichiometry(list(study.complex))
    assert len(table) == 4 * 6
    assert table["ratio_median"].tolist() == pytest.approx(table["protein"].map(study.complex).tolist(), rel=0.15)
    found = repo.sql(
        "SELECT protein_group AS accession, tissue, amount_fmol FROM proteins JOIN runs USING (run_id) WHERE n_peptides > 3"
    )
    compared = found.merge(study.amounts)
    assert (compared["amount_fmol"] / compared["fmol"]).median() == pytest.approx(1, abs=0.1)
