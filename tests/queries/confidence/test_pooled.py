"""False proteins add up over studies. The truth here is that of simulated searches."""

import numpy as np
import pandas as pd
import pytest

import ionrepo
from ionrepo.schema.runtime.errors import collecting_warnings
from ionrepo.science.confidence.pooled_q_values import pooled_q_values
from support.many_searches import pooled_truth, searches
from support.studies import matrix
from support.tables import MOUSE, RESIDUES, write

N_PRESENT = 1000


@pytest.mark.parametrize("n_studies", [1, 12, 40])
@pytest.mark.parametrize("n_absent", [600, 20_000])
def test_the_pooled_list_holds_one_percent_and_keeps_the_true_proteins(n_studies, n_absent):
    found = pd.DataFrame(
        pooled_truth(searches(seed, n_studies, n_absent=n_absent), N_PRESENT) for seed in range(10)
    ).mean()
    assert found["estimate"] == pytest.approx(found["false_share"], rel=0.15)
    assert found["false_share_of_list"] < 0.011
    assert found["true_kept"] > 0.97
    assert n_studies == 1 or found["false_share"] > 0.06


def test_a_worked_example():
    """Two lists of 200 share 198 proteins. Each expects two false ones, which must be the four that stand alone."""
    protein = np.concatenate([np.arange(200), np.arange(198), [200, 201]])
    pooled = pooled_q_values(protein, np.repeat([0, 1], 200), np.full(400, 0.01), np.zeros(2))
    assert pooled.false_share == pytest.approx(4 / 202)
    assert pooled.q_value[:198].max() < 0.001
    assert pooled.q_value[198:] == pytest.approx(4 / 202)


def files_of(found, source, folder):
    """Write each search as two files, which have the same proteins and q-values."""
    n_proteins = max(search.protein.max() for search in found) + 1
    residues = np.random.default_rng(0).choice(RESIDUES, (n_proteins, 10))
    for number, search in enumerate(found):
        peptides = ["".join(letters) + "K" for letters in residues[search.protein]]
        rows = pd.DataFrame({"protein": [f"P{protein}" for protein in search.protein], "peptide": peptides})
        rows = rows.assign(charge=2, ion="y3", intensity=1000 + np.arange(len(rows)))
        if source == "tool":
            rows = rows.assign(protein_q_value=search.q_values(plus_one=True))[~search.is_decoy]
        else:
            rows = rows.assign(decoy=search.is_decoy, q_value=(12 - search.score) / 2000)
        yield [write(folder / f"s{number}{half}.tsv", rows.assign(run=f"s{number}{half}")) for half in "ab"]


def is_false(table):
    return table["protein_group"].str[1:].astype(int) >= N_PRESENT


@pytest.mark.parametrize("source", ["decoys", "tool"])
@pytest.mark.parametrize("n_studies", [1, 12, pytest.param(40, marks=pytest.mark.slow)])
def test_the_questions_say_the_share_and_give_the_list(repo, tmp_path, source, n_studies):
    files = list(files_of(searches(0, n_studies), source, tmp_path))
    sheet = [{"run": file.stem, "study": file.stem[:-1]} for pair in files for file in pair]
    repo.upload(*files, samples=write(tmp_path / "sheet.csv", sheet), jobs=1, **MOUSE)

    with collecting_warnings() as of_list:
        everything = repo.proteins()
    with collecting_warnings() as of_matrix:
        rows, _ = matrix(repo, method="hi3")
    warnings = of_list + of_matrix
    estimate = repo.stats(jobs=1)["false_share"].max()
    said = [warning for warning in warnings if f"{n_studies} studies" in warning and f"about {estimate:.1%}" in warning]
    assert len(said) == (2 if n_studies > 1 else 0)
    assert len(rows) == len(everything)
    assert estimate == pytest.approx(is_false(everything).mean(), rel=0.2, abs=0.005)

    holding = repo.proteins(pooled_fdr=True)
    assert is_false(holding).mean() < 0.015
    assert (~is_false(holding)).sum() > 0.97 * (~is_false(everything)).sum()
    for level in ("proteins", "precursors"):
        listed, _ = matrix(repo, level=level, method="hi3", pooled_fdr=True)
        assert set(listed["protein_group"]) == set(holding["protein_group"])


def test_separate_searches_within_a_study_add_up_too(repo, tmp_path):
    repo.upload(*files_of(searches(0, 3), "tool", tmp_path), study="one", jobs=1, **MOUSE)
    with pytest.warns(ionrepo.IonrepoWarning, match=r"from 3 studies or searches.*about [23]\.\d%.*pooled_fdr=True"):
        repo.proteins()
