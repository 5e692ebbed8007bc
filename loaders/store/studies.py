"""Keeping the computed study-wide q-values in step with the studies' runs."""

from collections import Counter, defaultdict

import numpy as np

from ionrepo.loaders.derived.confidence import study_confidence
from ionrepo.loaders.store.copying import copy_columns, stage
from ionrepo.schema.connection.scan import read_arrow
from ionrepo.schema.connection.session import Connection, statement


def outdated_studies(db: Connection, *, everything: bool = False) -> dict[int, list[int]]:
    """The runs of each study that has changed, by its id; none for a study that is gone.

    A study is an experiment's runs of one software and organism. Runs that are an experiment by themselves, as files
    uploaded one by one are, make one study together, or their false discoveries would add up unseen.
    """
    runs = db.execute(
        "SELECT id, software, organism_id, experiment FROM run WHERE q_source = 'decoys' ORDER BY id"
    ).fetchall()
    sizes, wanted = Counter(run[1:] for run in runs), defaultdict(list)
    for run in runs:
        wanted[run[1:] if sizes[run[1:]] > 1 else run[1:3]].append(run[0])
    studies = {own[0]: own for own in wanted.values()}
    stored: dict[int, list[int]] = dict(
        db.execute("SELECT study_id, array_agg(run_id ORDER BY run_id) FROM study_run GROUP BY 1").fetchall()
    )
    return {
        key: studies.get(key, []) for key in {*studies, *stored} if everything or studies.get(key) != stored.get(key)
    }


def update_studies(db: Connection, *, everything: bool = False) -> None:
    """Call it with the write lock to oneself."""
    outdated = outdated_studies(db, everything=everything)
    for table in ("study_run", "study_precursor", "study_protein") if outdated else ():
        db.execute(f"DELETE FROM {table} WHERE study_id = ANY(%s)", [list(outdated)])
    for study_id, run_ids in outdated.items():
        if not run_ids:
            continue
        copy_columns(db, "study_run", {"run_id": run_ids, "study_id": [study_id] * len(run_ids)})
        found = study_confidence(read_arrow(db, statement("ionrepo.loaders", "best_scores"), {"runs": run_ids}))
        copy_columns(
            db, "study_precursor", found.precursors | {"study_id": np.full(len(found.precursors["q_value"]), study_id)}
        )
        stage(db, "new_study_protein", found.proteins)
        db.execute(
            """INSERT INTO study_protein (study_id, protein_id, protein_group, is_decoy, q_value)
               SELECT %s, id, protein_group, is_decoy, q_value
               FROM new_study_protein LEFT JOIN protein USING (accession)""",
            [study_id],
        )
