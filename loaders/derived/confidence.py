"""Study-wide q-values, for tools that export decoys in their place.

Precursors compete by their best score in the study, and proteins as picked groups.
"""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ionrepo.science.arrays.codes import extremes, groups, positions_among
from ionrepo.science.confidence.fdr import q_from_decoys
from ionrepo.science.confidence.picked_groups import RunScores, picked_groups


@dataclass(frozen=True)
class StudyConfidence:
    """The columns of two tables, for targets and decoys alike."""

    precursors: dict[str, np.ndarray]  # precursor_id, is_decoy, q_value, protein_q_value
    proteins: dict[str, np.ndarray | pa.Array]  # accession, is_decoy, q_value; protein_group where parsimony keeps it


def study_confidence(best_scores: pa.Table, of_runs: pa.Table | None = None) -> StudyConfidence:
    """Return the q-values of a study's precursors and proteins.

    `best_scores` has the best `score` for each `precursor_id`, `is_decoy` and set of `proteins`, with the `sequence`.
    `of_runs` has it for each `run_id`, `is_decoy` and `set_id`. With that, a protein's runs add up.
    """
    precursor_id = best_scores["precursor_id"].to_numpy()
    is_decoy = best_scores["is_decoy"].to_numpy()
    score = best_scores["score"].to_numpy()
    precursor_of_row, first_row = groups(is_decoy, precursor_id)
    _, precursor_score = extremes(precursor_of_row, score, len(first_row))

    # MaxQuant names no protein for a decoy, whose sequence then stands for one by itself.
    decoy_sequence = pc.if_else(is_decoy, best_scores["sequence"], None)
    proteins = pc.coalesce(best_scores["proteins"], decoy_sequence).combine_chunks()
    run_scores = _run_scores(best_scores, of_runs) if of_runs else None
    picked = picked_groups(best_scores["sequence"], proteins, is_decoy, score, run_scores=run_scores)
    precursors = {
        "precursor_id": precursor_id[first_row],
        "is_decoy": is_decoy[first_row],
        "q_value": q_from_decoys(precursor_score, is_decoy[first_row]),
        "protein_q_value": picked.q_value[first_row],
    }
    return StudyConfidence(precursors=precursors, proteins=picked.proteins)


def _run_scores(best_scores: pa.Table, of_runs: pa.Table) -> RunScores:
    def set_keys(table: pa.Table) -> np.ndarray:
        return 2 * table["set_id"].to_numpy().astype(np.int64) + table["is_decoy"].to_numpy()

    distinct_keys, first_rows = np.unique(set_keys(best_scores), return_index=True)
    return RunScores(
        match=first_rows[positions_among(set_keys(of_runs), distinct_keys)],
        run=of_runs["run_id"].to_numpy(),
        score=of_runs["score"].to_numpy().astype(float),
    )
