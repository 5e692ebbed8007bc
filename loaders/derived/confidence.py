"""Study-wide q-values, for tools that export decoys in their place.

Precursors compete by their best score in the study. Proteins compete as picked groups (The et al., Mol. Cell.
Proteomics 2022): a group is scored by the peptides that parsimony leaves to it alone, and of a target and its own
decoy only the better takes part.
"""

import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ionrepo.science.codes import as_lists, distinct_pairs, encode, extremes, groups
from ionrepo.science.fdr import q_from_decoys
from ionrepo.science.parsimony import group_proteins, kept_groups

_DECOY_PREFIX = re.compile(r"(?i)^(decoy|rev|reversed?|xxx)[_-]+")


@dataclass(frozen=True)
class StudyConfidence:
    precursors: dict[str, np.ndarray]  # precursor_id, is_decoy, q_value, protein_q_value
    proteins: dict[str, np.ndarray | pa.Array]  # accession, is_decoy, q_value; protein_group where that is kept


def study_confidence(best: pa.Table) -> StudyConfidence:
    """`best` has the best `score` of each precursor_id, is_decoy and set of `proteins`, with the `sequence`."""
    is_decoy, ids, score = (best[name].to_numpy() for name in ("is_decoy", "precursor_id", "score"))
    precursor, first = groups(is_decoy, ids)
    q_value = q_from_decoys(extremes(precursor, score, len(first))[1], is_decoy[first])

    # MaxQuant names no protein for a decoy, which then stands for one by itself.
    listed = pc.coalesce(best["proteins"], pc.if_else(is_decoy, best["sequence"], None)).combine_chunks()
    members = pc.split_pattern(listed, ";")
    row, (accession, accessions) = pc.list_parent_indices(members).to_numpy(), encode(members.flatten())
    peptide_of, peptides = groups(is_decoy, encode(best["sequence"])[0])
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
    group_q = _picked_q_values(names.to_pylist(), is_decoy_group, group_score)
    peptide_q = extremes(peptide, group_q[group], len(peptides))[0]
    group_q = np.where(is_kept, group_q, extremes(group, peptide_q[peptide], len(is_kept))[0])
    return StudyConfidence(
        {"precursor_id": ids[first], "is_decoy": is_decoy[first], "q_value": q_value}
        | {"protein_q_value": peptide_q[peptide_of[first]]},
        {"accession": accessions.take(accession[proteins]), "is_decoy": is_decoy_group[group_of]}
        | {"q_value": group_q[group_of], "protein_group": pc.if_else(is_kept, names, None).take(group_of)},
    )


def _picked_q_values(names: list[str], is_decoy: np.ndarray, score: np.ndarray) -> np.ndarray:
    """NaN for a group without a score, and 1 for one that its counterpart has beaten."""
    pair = encode(pa.array([_DECOY_PREFIX.sub("", name.partition(";")[0]) for name in names], pa.string()))[0]
    best_target, best_decoy = (extremes(pair[own], score[own], len(names))[1][pair] for own in (~is_decoy, is_decoy))
    is_picked = ~np.isnan(score) & ~np.where(is_decoy, best_target > score, best_decoy >= score)
    q_value = np.where(np.isnan(score), np.nan, 1.0)
    q_value[is_picked] = q_from_decoys(score[is_picked], is_decoy[is_picked])
    return q_value
