"""Keeping the study-wide q-values that are computed from decoys in step with the studies' runs.

Here a study is an experiment's runs of one software and organism. Runs that are an experiment by themselves, as files
uploaded one by one are, make one study together, or their false discoveries would add up unseen. A study's id is that
of its first run.
"""

from collections import Counter, defaultdict

import numpy as np

from ionrepo.loaders.derived.confidence import study_confidence
from ionrepo.loaders.store.copying import copy_columns, stage
from ionrepo.schema.connection.bulk_reading import read_arrow
from ionrepo.schema.connection.session import Connection, sql_file


def outdated_studies(db: Connection, *, everything: bool = False) -> dict[int, list[int]]:
    """Return the run ids of each study whose runs have changed, by its id. A study that is gone has an empty list.

    With `everything`, all studies count as changed.
    """
    present = _present_studies(db)
    stored: dict[int, list[int]] = dict(
        db.execute("SELECT study_id, array_agg(run_id ORDER BY run_id) FROM study_run GROUP BY study_id").fetchall()
    )
    return {
        study_id: present.get(study_id, [])
        for study_id in {*present, *stored}
        if everything or present.get(study_id) != stored.get(study_id)
    }


def update_studies(db: Connection, *, everything: bool = False) -> None:
    """Compute the q-values of the outdated studies, or of all, again. The caller must hold the write lock alone."""
    outdated = outdated_studies(db, everything=everything)
    if not outdated:
        return
    for table in ("study_run", "study_precursor", "study_protein"):
        db.execute(f"DELETE FROM {table} WHERE study_id = ANY(%s)", [list(outdated)])
    for study_id, run_ids in outdated.items():
        if run_ids:
            _store_study(db, study_id, run_ids)


def _present_studies(db: Connection) -> dict[int, list[int]]:
    """Return the run ids of each study that the stored runs make, by its id."""
    query = "SELECT id, software, organism_id, experiment FROM run WHERE q_source = 'decoys' ORDER BY id"
    runs = db.execute(query).fetchall()
    n_runs = Counter((software, organism_id, experiment) for _, software, organism_id, experiment in runs)
    run_ids_by_study = defaultdict(list)
    for run_id, software, organism_id, experiment in runs:
        is_lone = n_runs[software, organism_id, experiment] == 1
        run_ids_by_study[software, organism_id, None if is_lone else experiment].append(run_id)
    return {run_ids[0]: run_ids for run_ids in run_ids_by_study.values()}


def _store_study(db: Connection, study_id: int, run_ids: list[int]) -> None:
    copy_columns(db, "study_run", {"run_id": run_ids, "study_id": [study_id] * len(run_ids)})
    confidence = study_confidence(read_arrow(db, sql_file("ionrepo.loaders", "best_scores"), {"runs": run_ids}))
    n_precursors = len(confidence.precursors["q_value"])
    copy_columns(db, "study_precursor", confidence.precursors | {"study_id": np.full(n_precursors, study_id)})
    stage(db, "new_study_protein", confidence.proteins)
    db.execute(
        """INSERT INTO study_protein (study_id, protein_id, protein_group, is_decoy, q_value)
           SELECT %s, protein.id, protein_group, is_decoy, q_value
           FROM new_study_protein
           LEFT JOIN protein USING (accession)""",
        [study_id],
    )
