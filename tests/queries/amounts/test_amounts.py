"""Abundance, complexes and pathways, and a protein's peptides."""

import numpy as np
import pandas as pd
import pytest

import ionrepo
from support.shared import real
from support.tables import MOUSE, spectrum, write


def test_abundance_recovers_the_simulated_fmol(demo):
    repo, study = demo
    table = repo.abundance(list(study.complex), organism="rat")
    compared = table.assign(organism="rat").rename(columns={"protein": "gene"}).merge(study.amounts)
    assert len(compared) == 12
    assert compared["amount_fmol"].tolist() == pytest.approx(compared["fmol"].tolist(), rel=0.12)


def test_normalization_undoes_a_protein_that_floods_one_tissue(repo, tmp_path):
    for tissue, levels in {"liver": [1, 2, 4, 8], "brain": [1, 2, 4, 8, 85]}.items():
        rows = [
            row
            for n, level in enumerate(levels)
            for row in spectrum(tissue, f"P{n}", f"PEP{'A' * n}K", ions={"y2": level})
        ]
        repo.upload(write(tmp_path / "a.tsv", rows), organism="mouse", tissue=tissue)
    table = repo.abundance("P0", "P4", normalize=True)
    assert table["molar_fraction"].tolist() == pytest.approx([1 / 100, 1 / 15, 0.85, np.nan], nan_ok=True)
    assert table["normalized"][:2].tolist() == pytest.approx([1 / 1500**0.5] * 2)
    assert table[["n_runs", "n_runs_tissue"]].values.tolist()[-1] == [0, 1]


def test_a_complex_stands_beside_its_expected_ratios(demo):
    repo, study = demo
    table = repo.stoichiometry(complex="simulated pyruvate dehydrogenase", organism="rat", reference="Dld")
    assert set(table["genes"]) == set(study.complex)
    assert table["expected_ratio"].tolist() == [2 * study.complex[gene] for gene in table["genes"]]
    assert table["ratio"].tolist() == pytest.approx(table["expected_ratio"].tolist(), rel=0.1)
    with pytest.raises(ionrepo.InputError, match=r"ambiguous.*SIM-PDH-MOUSE"):
        repo.stoichiometry(complex="Simulated pyruvate dehydrogenase")


def test_a_real_complex_lists_the_subunits_that_were_not_seen(repo, tmp_path):
    repo.upload(
        real("plgs/peptide/synapterdata").glob("*_02_*"),
        organism=83333,
        tissue="unknown",
        fasta=real("reference/fasta/REF_EColi_K12_UPS1_combined.fasta"),
    )
    repo.reference_load(real("reference/complexes/83333.tsv"))
    (identifier,) = repo.sql("SELECT DISTINCT complex_id FROM complexes WHERE member = 'P0ABB0'")["complex_id"]
    table = repo.stoichiometry(complex=identifier, reference="P0ABB0").set_index("protein")  # ATP synthase, to alpha
    assert table.loc["P0ABB4", "expected_ratio"] == 1
    assert table.loc["P0ABB4", "ratio"] == pytest.approx(1, rel=0.5)
    assert not table.loc["P68699", "is_seen"]


def test_a_pathway_of_genes(repo, tmp_path):
    rows = [
        *spectrum(protein="P1", gene="Aa", ions={"y3": 30}),
        *spectrum(protein="P2", peptide="OTHERK", gene="Bb", ions={"y3": 10}),
    ]
    repo.upload(write(tmp_path / "a.tsv", rows), **MOUSE)
    with pytest.raises(ionrepo.NotFoundError, match="None is loaded"):
        repo.stoichiometry(pathway="Way")
    (tmp_path / "p.gmt").write_text("Way\tR-HSA-1\tAA\tBB\tCC\n")
    repo.reference_load(tmp_path / "p.gmt")
    assert repo.stoichiometry(pathway="way", reference="P2")["ratio"].tolist() == pytest.approx(
        [3, 1, np.nan], nan_ok=True
    )


def test_peptides_lie_along_the_sequence_beside_those_of_relatives(demo):
    repo, _ = demo
    table = repo.peptides("TPM1_MOUSE")
    assert table.groupby("protein", sort=False)["relation"].first().tolist() == [
        "target",
        "isoform",
        "orthologue",
        "orthologue",
    ]
    sequences = repo.sql("SELECT accession, sequence FROM protein_entries").set_index("accession")["sequence"]
    assert all(
        sequences[row.protein][row.first_residue - 1 : row.last_residue] == row.sequence for row in table.itertuples()
    )
    confident = repo.sql("SELECT * FROM peptides WHERE protein_group = %s AND is_confident", [table["protein"][0]])
    p1 = confident.groupby("peptidoform")["p1"]
    target = table[table["relation"] == "target"].set_index("peptidoform").sort_index()
    pd.testing.assert_series_equal(target["p1_cv"], p1.std() / p1.mean(), check_names=False)


def test_the_worked_examples_shared_peptide_is_split_80_to_20(repo, tmp_path):
    levels = [("A", 100), ("A", 80), ("A", 60), ("B", 30), ("B", 20), ("B", 10), ("A;B", 200)]
    rows = [
        row
        for n, (owner, level) in enumerate(levels)
        for row in spectrum("r", owner, f"PEP{'A' * n}K", ions={"y2": level})
    ]
    repo.upload(write(tmp_path / "a.tsv", rows), **MOUSE)
    assert repo.peptides("B", splits=True)[["protein_group", "share_mean"]].values.tolist() == [["A", 0.8], ["B", 0.2]]
