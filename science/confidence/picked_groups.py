"""q-values of protein groups, by picked target-decoy competition.

Source: The et al., Mol. Cell. Proteomics 2022.

1. Group the target proteins by parsimony, and the decoy proteins likewise.
2. Score each kept group by the best peptide that no other kept group has. Where the runs' scores are given, take
   the score that 90% of the decoy matches stay below, and add up how far the group's best in each run exceeds
   it. So replication counts, and one strong run still beats several weak ones.
3. Of a target group and its own decoy, pick only the better. A tie goes to the decoy.
4. The picked groups get q-values by their decoys, and the beaten ones get 1.
5. A peptide takes the lowest q-value of its kept groups, and a group that is not kept the lowest of its peptides.
"""

import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ionrepo.science.amounts.group_names import split_members
from ionrepo.science.amounts.parsimony import exclusive_pairs, group_proteins, kept_groups
from ionrepo.science.arrays.codes import as_lists, decode, distinct_pairs, encode, group_maxima, group_minima, groups
from ionrepo.science.confidence.fdr import q_from_decoys

_DECOY_QUANTILE = 0.9
_TIE_BREAK = 1e-6  # the weight of the best score, which orders the groups that exceed nothing
_DECOY_PREFIX = re.compile(r"(?i)^(decoy|rev|reversed?|xxx)[_-]+")


@dataclass(frozen=True)
class PickedGroups:
    """The q-values of some matches' proteins."""

    # Columns with an entry per protein: accession, is_decoy, q_value, and protein_group, which is null unless kept.
    proteins: dict[str, np.ndarray | pa.Array]
    # An entry per match: of its peptide's kept groups, the one with the lowest q-value, and then with most peptides.
    group: pa.Array
    q_value: np.ndarray


class RunScores(NamedTuple):
    """The best score of some matches' peptides in each run. Each array has an entry per run and set of proteins."""

    match: np.ndarray  # the position of a match that lists this set
    run: np.ndarray
    score: np.ndarray


def picked_groups(
    sequence: pa.Array,
    listed: pa.Array,
    is_decoy: np.ndarray,
    score: np.ndarray,
    *,
    plus_one: bool = False,
    run_scores: RunScores | None = None,
) -> PickedGroups:
    """Group the proteins of some matches, and return their q-values.

    The arrays have an entry per match. `listed` holds its accessions, joined by semicolons, or null. `plus_one` adds a
    decoy, as in `q_from_decoys`. Without `run_scores`, a group has the score of its best match.
    """
    # A target and a decoy are never the same peptide or protein, even if they are spelled alike.
    peptide_of_match, first_matches = groups(is_decoy, encode(sequence)[0])
    n_peptides = len(first_matches)
    members = split_members(listed)
    peptide_of_member = peptide_of_match[members.row]
    protein_of_member, first_members = groups(is_decoy[members.row], members.accession)
    accessions = members.accessions.take(members.accession[first_members])
    is_decoy_protein = is_decoy[members.row[first_members]]

    # Step 1. `group` and `peptide` are the pairs that say which group contains which peptide.
    group_of_protein = group_proteins(peptide_of_member, protein_of_member)
    group, peptide = distinct_pairs(group_of_protein[protein_of_member], peptide_of_member)
    is_kept = kept_groups(peptide, group)
    n_groups = len(is_kept)
    group_names = _group_names(accessions, group_of_protein, n_groups)
    is_decoy_group = np.bincount(group_of_protein, is_decoy_protein, n_groups) > 0

    # Steps 2 to 4.
    peptide_score = group_maxima(peptide_of_match, score, n_peptides)
    is_exclusive = exclusive_pairs(peptide, is_kept[group])
    group_score = group_maxima(group[is_exclusive], peptide_score[peptide[is_exclusive]], n_groups)
    if run_scores is not None:
        sole_group = np.full(n_peptides, -1)
        sole_group[peptide[is_exclusive]] = group[is_exclusive]
        set_of_match, first_of_set = groups(is_decoy, encode(listed)[0] + 1)
        group_of_set = group_maxima(set_of_match, sole_group[peptide_of_match].astype(float), len(first_of_set))
        scored_group = group_of_set.astype(int)[set_of_match[run_scores.match]]
        threshold = np.quantile(score[is_decoy], _DECOY_QUANTILE) if is_decoy.any() else 0
        excess = _excess_over_runs(scored_group, run_scores, float(threshold), n_groups)
        group_score = excess + _TIE_BREAK * group_score
    group_q = _picked_q_values(group_names.to_pylist(), is_decoy_group, group_score, plus_one=plus_one)

    # Step 5.
    peptide_q = group_minima(peptide, group_q[group], n_peptides)
    best_group = _best_group_of_peptides(group, peptide, group_q, n_peptides)
    group_q = np.where(is_kept, group_q, group_minima(group, peptide_q[peptide], n_groups))

    return PickedGroups(
        proteins={
            "accession": accessions,
            "is_decoy": is_decoy_group[group_of_protein],
            "q_value": group_q[group_of_protein],
            "protein_group": pc.if_else(is_kept, group_names, None).take(group_of_protein),
        },
        group=decode(best_group[peptide_of_match], group_names),
        q_value=peptide_q[peptide_of_match],
    )


def _excess_over_runs(group: np.ndarray, run_scores: RunScores, threshold: float, n_groups: int) -> np.ndarray:
    """Return each group's summed excess. `group` has an entry per score, and -1 for one that groups share."""
    is_sole = group >= 0
    cell, first = groups(group[is_sole], run_scores.run[is_sole])
    best = np.maximum(group_maxima(cell, run_scores.score[is_sole], len(first)) - threshold, 0)
    # In this order, the sums do not depend on the runs' numbers.
    rising = np.argsort(best)
    return np.bincount(group[is_sole][first][rising], best[rising], n_groups)


def _group_names(accessions: pa.Array, group_of_protein: np.ndarray, n_groups: int) -> pa.Array:
    """Return each group's accessions, joined by semicolons."""
    sorted_by_group = accessions.take(np.argsort(group_of_protein, kind="stable"))
    return pc.binary_join(as_lists(group_of_protein, sorted_by_group, n_groups), ";")


def _picked_q_values(names: list[str], is_decoy: np.ndarray, score: np.ndarray, *, plus_one: bool) -> np.ndarray:
    """Return each group's q-value: NaN for one without a score, and 1 for one that its counterpart has beaten."""
    # Counterparts have the same first accession, but for the decoy's prefix.
    first_accessions = [_DECOY_PREFIX.sub("", name.partition(";")[0]) for name in names]
    contest, _ = encode(pa.array(first_accessions, pa.string()))
    best_target = group_maxima(contest[~is_decoy], score[~is_decoy], len(names))[contest]
    best_decoy = group_maxima(contest[is_decoy], score[is_decoy], len(names))[contest]
    is_beaten = np.where(is_decoy, best_target > score, best_decoy >= score)
    is_picked = ~np.isnan(score) & ~is_beaten
    q_value = np.where(np.isnan(score), np.nan, 1.0)
    q_value[is_picked] = q_from_decoys(score[is_picked], is_decoy[is_picked], plus_one=plus_one)
    return q_value


def _best_group_of_peptides(group: np.ndarray, peptide: np.ndarray, group_q: np.ndarray, n_peptides: int) -> np.ndarray:
    """Return each peptide's group with the lowest q-value, and then with most peptides; -1 if it is in none."""
    group_size = np.bincount(group)
    ranked = np.lexsort((-group_size[group], group_q[group], peptide))  # a group that is not kept has NaN, and is last
    grouped_peptides, first = np.unique(peptide[ranked], return_index=True)
    best_group = np.full(n_peptides, -1)
    best_group[grouped_peptides] = group[ranked[first]]
    return best_group
