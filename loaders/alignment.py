"""Standardized retention times: aligning a new run, and aligning all runs again."""

import numpy as np
import pandas as pd

from ionrepo.loaders.copying import stage
from ionrepo.loaders.dictionaries import Dictionaries
from ionrepo.loaders.settings import Progress
from ionrepo.loaders.storage import insert_row
from ionrepo.schema.session import Connection, column, statement, writing
from ionrepo.science import retention
from ionrepo.science.retention import Alignment

# With these bounds, aligning a run costs the same in a repository of any size.
_MOST_ANCHORS = 5000
_RUNS_PER_ANCHOR = 12
_REFRESH_ROUNDS = 2


def align_new_run(db: Connection, keys: Dictionaries, peptides: pd.DataFrame) -> Alignment | None:
    """To the consensus of earlier runs if they share enough peptides, else to hydrophobicity."""
    if peptides.empty:
        return None
    ids = keys.peptidoforms(peptides.index.tolist())
    by_time = np.argsort(peptides["rt_min"].to_numpy(), kind="stable")
    stage(db, "candidate", "position int4, peptidoform_id int4", {"position": by_time, "peptidoform_id": ids[by_time]})
    found = db.execute(
        statement("ionrepo.loaders", "consensus_of_candidates"), {"anchors": _MOST_ANCHORS, "runs": _RUNS_PER_ANCHOR}
    )
    positions, times = next(found)
    consensus = np.full(len(peptides), np.nan)
    consensus[positions or []] = times or []
    return _align(peptides, consensus)


def _align(peptides: pd.DataFrame, consensus: np.ndarray) -> Alignment | None:
    rt_min = peptides["rt_min"].to_numpy(float)
    if alignment := retention.align_to_consensus(rt_min, consensus):
        return alignment
    index = retention.hydrophobicity(peptides["sequence"].tolist())
    return retention.align_to_hydrophobicity(rt_min, np.where(peptides["is_plain"], index, np.nan))


def alignment_warnings(alignment: Alignment | None, n_timed_peptides: int) -> list[str]:
    if alignment is None and n_timed_peptides:
        return ["There are too few peptides to standardize retention times, so rt_std is empty."]
    if alignment and not alignment.is_reliable:
        return ["Retention times follow the standard scale only loosely; compare rt_std with care (see rt_residual)."]
    return []


def write_alignment(db: Connection, run_id: int, alignment: Alignment | None) -> None:
    db.execute("DELETE FROM alignment WHERE run_id = %s", [run_id])
    if alignment:
        fit = {name: float(getattr(alignment, name)) for name in ("residual", "start_min", "step_min")}
        fit |= {"knots": alignment.knots.tolist(), "n_anchors": int(alignment.n_anchors)}
        insert_row(db, "alignment", {"run_id": run_id, "method": alignment.method, **fit})


def refresh(db: Connection, progress: Progress) -> None:
    """Align every run to the consensus of all. In rounds, because the consensus sharpens as they move."""
    with writing(db):
        run_ids = column(db, "SELECT id FROM run ORDER BY id")
        for round_number in range(_REFRESH_ROUNDS):
            db.execute(statement("ionrepo.loaders", "consensus_of_all"))
            for done, run_id in enumerate(run_ids, round_number * len(run_ids)):
                progress("Aligning retention times", done, _REFRESH_ROUNDS * len(run_ids))
                found = db.execute(statement("ionrepo.loaders", "run_against_consensus"), [run_id], binary=True)
                peptides = pd.DataFrame(found.fetchall(), columns=["sequence", "is_plain", "rt_min", "consensus"])
                if len(peptides):
                    write_alignment(db, run_id, _align(peptides, peptides["consensus"].to_numpy(float)))
            db.execute("DROP TABLE consensus")
