"""Study-wide q-values, for tools that export decoys in their place.

Precursors compete by their best score in the study, and proteins as picked groups.
"""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ionrepo.science.arrays.codes import extremes, groups
from ionrepo.science.confidence.fdr import q_from_decoys
from ionrepo.science.confidence.picked_groups import picked_groups


@dataclass(frozen=True)
class StudyConfidence:
    """The columns of two tables, for targets and decoys alike."""

    precursors: dict[str, np.ndarray]  # precursor_id, is_decoy, q_value, protein_q_value
    proteins: dict[str, np.ndarray | pa.Array]  # accession, is_decoy, q_value; protein_group where parsimony keeps it


def study_confidence(best_scores: pa.Table) -> StudyConfidence:
    """Return the q-values of a study's precursors and proteins.

    `best_scores` has the best `score` for each `precursor_id`, `is_decoy` and set of `proteins`, with the `sequence`.
    """
    precursor_id = best_scores["precursor_id"].to_numpy()
    is_decoy = best_scores["is_decoy"].to_numpy()
    score = best_scores["score"].to_numpy()
    precursor_of_row, first_row = groups(is_decoy, precursor_id)
    _, precursor_score = extremes(precursor_of_row, score, len(first_row))

    # MaxQuant names no protein for a decoy, whose sequence then stands for one by itself.
    decoy_sequence = pc.if_else(is_decoy, best_scores["sequence"], None)
    proteins = pc.coalesce(best_scores["proteins"], decoy_sequence).combine_chunks()
    picked = picked_groups(best_scores["sequence"], proteins, is_decoy, score)
    precursors = {
        "precursor_id": precursor_id[first_row],
        "is_decoy": is_decoy[first_row],
        "q_value": q_from_decoys(precursor_score, is_decoy[first_row]),
        "protein_q_value": picked.q_value[first_row],
    }
    return StudyConfidence(precursors=precursors, proteins=picked.proteins)
