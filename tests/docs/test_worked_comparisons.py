"""The worked examples of docs/methods/comparisons.md must give the numbers that the page prints."""

import numpy as np
import pytest
from scipy import stats

from ionrepo.science.comparisons.linear_models import Design, fit_models
from ionrepo.science.comparisons.precursor_tests import detection_p_values
from support.worked_examples import Section, peptide_row


def upload_conditions(repo, upload, log2_amounts):
    """Upload three treated and three control runs. Each protein has its six log2 amounts in that order."""
    runs = ["treated_1", "treated_2", "treated_3", "control_1", "control_2", "control_3"]
    rows = []
    for number, (protein, amounts) in enumerate(log2_amounts.items()):
        rows += [peptide_row(run, protein, number, 2**amount) for run, amount in zip(runs, amounts, strict=True)]
    upload(rows)
    for condition in ("treated", "control"):
        repo.edit(f"{condition}_*", condition=condition)


def test_normalization_of_a_comparison(repo, upload):
    section = Section("comparisons", "Normalization")
    changes = 7 * [0] + 3 * [2]
    amounts = {f"P{number}": 3 * [11 + change] + 3 * [10] for number, change in enumerate(changes)}
    upload_conditions(repo, upload, amounts)
    as_measured = repo.compare("treated", "control", normalize=False).sort_values("protein_group")["log2_ratio"]
    normalized = repo.compare("treated", "control").sort_values("protein_group")["log2_ratio"]
    assert as_measured.tolist() == pytest.approx(7 * [1] + 3 * [3], abs=1e-5)
    assert normalized.tolist() == pytest.approx(changes, abs=1e-5)
    section.says("seven proteins have a log2 ratio of 1.0 and three have 3.0. With it, they have 0.0 and 2.0")


def test_moderated_t_test(repo, upload):
    section = Section("comparisons", "The test")
    amounts = {
        "A": [11.0, 11.2, 11.4, 10.0, 10.2, 10.4],
        "B": [10.25, 10.3, 10.35, 9.95, 10.0, 10.05],
        "C": [10.0, 10.5, 11.0, 9.5, 10.0, 10.5],
        "D": [9.9, 10.0, 10.1, 9.9, 10.0, 10.1],
    }
    upload_conditions(repo, upload, amounts)
    table = repo.compare("treated", "control", normalize=False).set_index("protein_group")
    results = table[["log2_ratio", "p_value", "q_value"]]
    section.prints("| 0.04 | {1.00} | {0.00087} | {0.0035} |", *results.loc["A"])
    section.prints("| 0.0025 | {0.30} | {0.0025} | {0.0050} |", *results.loc["B"])
    section.prints("| 0.25 | {0.50} | {0.22} | {0.29} |", *results.loc["C"])
    section.prints("| 0.01 | {0.00} | {1.00} | {1.00} |", *results.loc["D"])
    section.prints("runs from {0.62} to {1.38}", *table.loc["A", ["log2_ratio_low", "log2_ratio_high"]])

    # ionrepo does not report the prior. The printed one must lead to its p-values by the printed formula.
    section.says("s0² = 0.0114 and d0 = 1.29")
    variances = (1.29 * 0.0114 + 4 * np.array([0.04, 0.0025, 0.25, 0.01])) / 5.29
    t_values = table["log2_ratio"].sort_index().to_numpy() / np.sqrt(variances * 2 / 3)
    section.prints("/ 5.29 = {0.033}, so t = {6.74}", variances[0], t_values[0])
    assert 2 * stats.t.sf(t_values, 5.29) == pytest.approx(table["p_value"].sort_index().to_numpy(), rel=0.01)


def test_pairs_and_detection():
    group = np.repeat([1, 0], 3)
    amounts = np.array([[10, 12, 14, 10.5, 12.6, 14.7]])
    unpaired = fit_models(amounts, Design(group))
    paired = fit_models(amounts, Design(group, (np.tile(np.eye(3), (2, 1)),)))
    Section("comparisons", "Blocks, further groups and the trend").prints(
        "ratio is {0.6} either way. Unpaired, s² is {4.2}. With the donors as blocks, it is {0.005}",
        paired.difference[0],
        *(fits.sum_of_squares[0] / fits.df[0] for fits in (unpaired, paired)),
    )
    p_value = detection_p_values(1 - group[None, :], np.ones(1), Design(group))
    Section("comparisons", "Detection").prints("so p = {0.068}", p_value[0])
