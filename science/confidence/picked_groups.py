"""q-values of protein groups, by picked competition (The et al., Mol. Cell. Proteomics 2022).

1. Targets and decoys are each grouped by parsimony.
2. A group is scored by the best peptide that parsimony leaves to it alone.
3. Of a target and its own decoy, only the better takes part.
"""

import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ionrepo.science.amounts.parsimony import group_proteins, kept_groups
from ionrepo.science.arrays.codes import as_lists, decode, distinct_pairs, encode, extremes, groups
from ionrepo.science.confidence.fdr import q_from_decoys

_DECOY_PREFIX = re.compile(r"(?i)^(decoy|rev|reversed?|xxx)[_-]+")


@dataclass(frozen=True)
class PickedGroups:
    proteins: dict[str, np.ndarray | pa.Array]  # accession, is_decoy, q_value; protein_group where that is kept
    # For each match: of its peptide's kept groups, that with the lowest q-value, and then with most peptides.
    group: pa.Array
    q_value: np.ndarray


def picked_groups(
    sequence: pa.Array, listed: pa.Array, is_decoy: np.ndarray, score: np.ndarray, *, plus_one: bool = False
) -> PickedGroups:
    """Group the proteins of some matches. `listed` has each match's accessions joined by semicolons, or null."""
    members = pc.split_pattern(listed, ";")
    row, (accession, accessions) = pc.list_parent_indices(members).to_numpy(), encode(members.flatten())
    peptide_of, peptides = groups(is_decoy, encode(sequence)[0])
    protein, proteins = groups(is_decoy[row], accession)
    group_of = group_proteins(peptide_of[row], protein)
    group, peptide = distinct_pairs(group_of[protein], peptide_of[row])
    is_kept = kept_groups(peptide, group)
    is_its_own = is_kept[group] & (np.bincount(peptide, is_kept[group])[peptide] == 1)
    peptide_score = extremes(peptide_of, score, len(peptides))[1]
    group_score = extremes(group[is_its_own], peptide_score[peptide[is_its_own]], len(is_kept))[1]

    members_in_order = accessions.take(accession[proteins[np.argsort(group_of, kind="stable")]])
    names = pc.binary_join(as_lists(group_of, members_in_order, len(is_kept)), ";")
    is_decoy_group = np.bincount(group_of, is_decoy[row[proteins]], len(is_kept)) > 0
    group_q = _picked_q_values(names.to_pylist(), is_decoy_group, group_score, plus_one)
    peptide_q = extremes(peptide, group_q[group], len(peptides))[0]
    order = np.lexsort((-np.bincount(group)[group], group_q[group], peptide))  # a group that is not kept has NaN: last
    named, first = np.unique(peptide[order], return_index=True)
    best = np.full(len(peptides), -1)
    best[named] = group[order[first]]
    group_q = np.where(is_kept, group_q, extremes(group, peptide_q[peptide], len(is_kept))[0])
    return PickedGroups(
        {"accession": accessions.take(accession[proteins]), "is_decoy": is_decoy_group[group_of]}
        | {"q_value": group_q[group_of], "protein_group": pc.if_else(is_kept, names, None).take(group_of)},
        decode(best[peptide_of], names),
        peptide_q[peptide_of],
    )


def _picked_q_values(names: list[str], is_decoy: np.ndarray, score: np.ndarray, plus_one: bool) -> np.ndarray:
    """NaN for a group without a score, and 1 for one that its counterpart has beaten."""
    pair = encode(pa.array([_DECOY_PREFIX.sub("", name.partition(";")[0]) for name in names], pa.string()))[0]
    best_target, best_decoy = (extremes(pair[own], score[own], len(names))[1][pair] for own in (~is_decoy, is_decoy))
    is_picked = ~np.isnan(score) & ~np.where(is_decoy, best_target > score, best_decoy >= score)
    q_value = np.where(np.isnan(score), np.nan, 1.0)
    q_value[is_picked] = q_from_decoys(score[is_picked], is_decoy[is_picked], plus_one=plus_one)
    return q_value
