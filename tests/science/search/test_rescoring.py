"""The rule by which a search accepts matches, peptides and protein groups."""

import numpy as np
import pandas as pd
import pytest

from ionrepo.science.search.rescoring import passing_matches, with_q_values


def table(peptide, score, is_decoy, is_secondary=False, proteins=None):
    """Return these matches with their q-values."""
    matches = pd.DataFrame({"peptide": peptide, "score": score, "is_decoy": is_decoy, "is_secondary": is_secondary})
    return with_q_values(matches.assign(peptide=matches["peptide"].astype(str), proteins=proteins))


def test_the_one_is_added_once_and_secondary_matches_answer_for_their_own_decoys():
    is_secondary = np.arange(203) >= 190
    matches = table(range(203), -np.arange(203), np.arange(203) == 200, is_secondary)
    assert matches["q_value"][:200].tolist() == [1 / 200] * 200
    assert matches["q_value"][201:].tolist() == [1 / 12] * 2  # among all matches, it would be 2 / 202
    assert matches["peptide_q_value"][201:].tolist() == [2 / 202] * 2
    assert len(passing_matches(matches, 0.01)) == 200


def test_of_a_few_secondary_matches_only_those_well_above_their_decoys_pass():
    score = np.concatenate([np.full(300, 30), np.full(10, 20), np.full(10, 3), np.linspace(2, 0, 11)])
    matches = table(range(331), score, np.arange(331) >= 320, np.arange(331) >= 300)
    assert passing_matches(matches, 0.01)["score"].tolist() == [30] * 300 + [20] * 10
    assert matches["q_value"][310] == pytest.approx(10 * np.exp(-3 / 1.1) / 20)


def test_groups_are_by_parsimony_and_compete_with_their_own_decoys():
    proteins = ["P;twin", "P;part;twin", "P;Q;twin", "Q", "DECOY_P;DECOY_twin", "DECOY_R", "R", "S", None]
    is_decoy = [str(names).startswith("DECOY") for names in proteins]
    matches = passing_matches(table(range(9), -np.arange(9), is_decoy, proteins=proteins), 1)
    targets = matches[~matches["is_decoy"]]
    assert targets["protein_group"].fillna("").tolist() == ["P;twin"] * 3 + ["Q", "R", "S", ""]
    assert targets["protein_q_value"].tolist() == pytest.approx([1 / 2] * 4 + [1, 2 / 3, np.nan], nan_ok=True)
    assert (
        passing_matches(matches, 0).empty
        and passing_matches(matches.assign(proteins=None), 1)["protein_group"].isna().all()
    )


def test_simulated_short_searches_keep_their_promise_at_every_level():
    """True peptides repeat, and false ones do not. Secondary matches are fewer, weaker, and more often wrong."""
    random = np.random.default_rng(0)
    n_passed = []
    false_shares = []
    for _ in range(150):
        is_true = np.arange(900) < 400
        is_secondary = random.random(900) < np.repeat([0.25, 0.7], [400, 500])
        peptide = np.where(is_true, random.integers(0, 150, 900), 1000 + np.arange(900))
        is_decoy = ~is_true & (random.random(900) < 0.5)
        proteins = np.char.add(np.where(is_decoy, "DECOY_P", "P"), np.where(is_true, peptide // 2, peptide).astype(str))
        score = random.normal(is_true * (4 - is_secondary))
        matches = table(peptide, score, is_decoy, is_secondary, proteins).assign(is_false=~is_true)
        matches = passing_matches(matches, 0.02).query("not is_decoy")
        groups = matches[matches["protein_q_value"] <= 0.02].drop_duplicates("protein_group")
        levels = (matches, matches[matches["is_secondary"]], matches.drop_duplicates("peptide"), groups)
        n_passed.append(len(matches))
        false_shares.append([level["is_false"].sum() / max(len(level), 1) for level in levels])
    assert np.mean(n_passed) > 300
    assert np.mean(false_shares, axis=0).max() < 0.022
