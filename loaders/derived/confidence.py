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
    precursors: dict[str, np.ndarray]  # precursor_id, is_decoy, q_value, protein_q_value
    proteins: dict[str, np.ndarray | pa.Array]  # accession, is_decoy, q_value; protein_group where that is kept


def study_confidence(best: pa.Table) -> StudyConfidence:
    """`best` has the best `score` of each precursor_id, is_decoy and set of `proteins`, with the `sequence`."""
    is_decoy, ids, score = (best[name].to_numpy() for name in ("is_decoy", "precursor_id", "score"))
    precursor, first = groups(is_decoy, ids)
    q_value = q_from_decoys(extremes(precursor, score, len(first))[1], is_decoy[first])
    # MaxQuant names no protein for a decoy, which then stands for one by itself.
    listed = pc.coalesce(best["proteins"], pc.if_else(is_decoy, best["sequence"], None)).combine_chunks()
    picked = picked_groups(best["sequence"], listed, is_decoy, score)
    return StudyConfidence(
        {"precursor_id": ids[first], "is_decoy": is_decoy[first], "q_value": q_value}
        | {"protein_q_value": picked.q_value[first]},
        picked.proteins,
    )
