"""Storing the study-wide q-values that are computed from decoys.

Scores compare only within one software, and decoys only within one organism's search. So a study's runs that agree in
both make a *ranking*, whose id is that of its first run.
"""

import numpy as np
import pyarrow as pa

from ionrepo.loaders.derived.confidence import StudyConfidence, study_confidence
from ionrepo.loaders.store.copying import copy_columns, stage
from ionrepo.schema.connection.bulk_reading import read_arrow, read_numpy
from ionrepo.schema.connection.session import Connection, column, sql_file
from ionrepo.science.confidence.fdr import CONFIDENT_Q

_RANKINGS = """
    SELECT array_agg(id ORDER BY id)
    FROM run
    WHERE study_id = %s AND q_source = 'decoys'
    GROUP BY software, organism_id"""
# A run that has come from another study is still in a ranking of that study, which is marked as well.
_FORMER_RANKINGS = """
    SELECT DISTINCT ranking_id
    FROM ranked_run
    WHERE study_id = %(study)s OR run_id IN (SELECT id FROM run WHERE study_id = %(study)s)"""


def update_q_values(db: Connection, study_id: int) -> None:
    """Compute a study's q-values again. The caller must hold the write lock alone."""
    former_ids = column(db, _FORMER_RANKINGS, {"study": study_id})
    for table in ("ranked_run", "study_precursor", "study_protein") if former_ids else ():
        db.execute(f"DELETE FROM {table} WHERE ranking_id = ANY(%s)", [former_ids])
    for run_ids in column(db, _RANKINGS, [study_id]):
        _store_ranking(db, study_id, run_ids)


def confident_as_one_study(db: Connection, run_ids: list[int]) -> np.ndarray | None:
    """Return the ids of the precursors that would be confident if these runs' studies were one. Nothing is stored.

    It is None unless their q-values are computed, in several rankings of one software and organism.
    """
    query = """SELECT DISTINCT ranking_id, software, organism_id
               FROM run
               LEFT JOIN ranked_run ON run_id = id
               WHERE id = ANY(%s)"""
    rankings = db.execute(query, [run_ids]).fetchall()
    ranking_ids = [ranking_id for ranking_id, _, _ in rankings]
    if len(rankings) < 2 or None in ranking_ids or len({ranking[1:] for ranking in rankings}) > 1:
        return None
    all_run_ids = column(db, "SELECT run_id FROM ranked_run WHERE ranking_id = ANY(%s)", [ranking_ids])
    precursors = _confidence_of(db, all_run_ids).precursors
    passes = np.maximum(precursors["q_value"], precursors["protein_q_value"]) <= CONFIDENT_Q
    return precursors["precursor_id"][passes & ~precursors["is_decoy"]]


def _confidence_of(db: Connection, run_ids: list[int]) -> StudyConfidence:
    best_scores = read_arrow(db, sql_file("ionrepo.loaders", "best_scores"), {"runs": run_ids})
    query = f"""SELECT run_id, set_id, is_decoy, score
                FROM (TABLE run_scores UNION ALL ({sql_file("ionrepo.loaders", "run_scores")})) AS of_runs,
                    unnest(set_ids, are_decoys, scores) AS best (set_id, is_decoy, score)
                WHERE run_id = ANY(%(runs)s)"""
    of_runs = read_numpy(db, "run_id set_id is_decoy score", query, {"runs": run_ids})
    return study_confidence(best_scores, pa.table(of_runs | {"is_decoy": of_runs["is_decoy"] > 0}))


def _store_ranking(db: Connection, study_id: int, run_ids: list[int]) -> None:
    ranking_id = run_ids[0]
    n_runs = len(run_ids)
    copy_columns(
        db, "ranked_run", {"run_id": run_ids, "ranking_id": [ranking_id] * n_runs, "study_id": [study_id] * n_runs}
    )
    db.execute(f"INSERT INTO run_scores {sql_file('ionrepo.loaders', 'run_scores')}", {"runs": run_ids})
    confidence = _confidence_of(db, run_ids)
    n_precursors = len(confidence.precursors["q_value"])
    copy_columns(db, "study_precursor", confidence.precursors | {"ranking_id": np.full(n_precursors, ranking_id)})
    stage(db, "new_study_protein", confidence.proteins)
    db.execute(
        """INSERT INTO study_protein (ranking_id, protein_id, protein_group, is_decoy, q_value)
           SELECT %s, protein.id, protein_group, is_decoy, q_value
           FROM new_study_protein
           LEFT JOIN protein USING (accession)""",
        [ranking_id],
    )
