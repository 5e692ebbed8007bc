"""Amounts relative to a reference protein."""

import pytest

import ionrepo
from support.tables import MOUSE, spectrum, write


@pytest.fixture(scope="module")
def amounts(loaded, tmp_path_factory):
    """Three liver runs and a brain run, whose proteins have one peptide each."""
    repo = loaded()
    folder = tmp_path_factory.mktemp("amounts")
    runs_of_tissue = {
        "liver": {"l1": {"A": 100, "C": 400, "D": 7}, "l2": {"A": 10, "C": 10}, "l3": {"C": 5}},
        "brain": {"b1": {"A": 50, "D": 50}},
    }
    for tissue, runs in runs_of_tissue.items():
        rows = []
        for run, intensities in runs.items():
            for protein, intensity in intensities.items():
                rows += spectrum(run, protein, protein * 4 + "K", ions={"y3": intensity})
        repo.upload(write(folder / "a.tsv", rows), organism="mouse", tissue=tissue)
    return repo


def test_ratios_are_taken_per_run_and_summarized_per_tissue(amounts):
    table = amounts.stoichiometry("C", reference="a").set_index(["tissue", "protein"])
    liver = table.loc["liver", "C"]
    assert (liver.n_runs, liver.ratio, liver.ratio_sd, liver.normalized) == pytest.approx((2, 2, 4.5**0.5, 2**0.5))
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
    stored = repo.sql(
        "SELECT protein_group AS accession, tissue, amount_fmol FROM proteins JOIN runs USING (run_id) WHERE n_peptides > 3"
    )
    compared = stored.merge(study.amounts)
    assert (compared["amount_fmol"] / compared["fmol"]).median() == pytest.approx(1, abs=0.1)
