"""Standardized retention times: aligning a new run, and aligning all runs again."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from ionrepo.loaders.settings import Progress
from ionrepo.loaders.storage import insert_row
from ionrepo.schema.session import Connection, column, statement, writing
from ionrepo.science import retention
from ionrepo.science.retention import Alignment
from ionrepo.science.robust import median

# With these bounds, aligning a run costs the same in a repository of any size.
_MOST_CANDIDATES, _ENOUGH_ANCHORS = 10_000, 500
_RUNS_PER_ANCHOR = 12
_MOST_REMEMBERED = 300_000
_REFRESH_ROUNDS = 2


class Aligner:
    """Aligns one upload's runs in turn. It remembers peptides' times until another writer changes any alignment."""

    def __init__(self, db: Connection) -> None:
        self._db, self._state = db, ""
        self._ids, self._times = np.empty(0, np.int64), np.empty((0, _RUNS_PER_ANCHOR))

    def fitting(self, ids: np.ndarray, peptides: pd.DataFrame) -> Callable[[], Alignment | None]:
        """The fit needs no database, so another thread can make it. Call this before the run is written."""
        if self._stored_state() != self._state or len(self._ids) > _MOST_REMEMBERED:
            self._ids, self._times = self._ids[:0], self._times[:0]
        consensus = np.full(len(ids), np.nan)
        # The peptides come in the order of their hashes, so the first are a fair sample that similar runs share.
        for start in range(0, len(ids), _MOST_CANDIDATES):
            some = slice(start, start + _MOST_CANDIDATES)
            self._look_up(np.setdiff1d(ids[some], self._ids, assume_unique=True))
            consensus[some] = median(self._times[np.searchsorted(self._ids, ids[some])], 1)
            if np.count_nonzero(~np.isnan(consensus)) >= _ENOUGH_ANCHORS:
                break
        return partial(_align, peptides, consensus)

    def store(self, run_id: int, ids: np.ndarray, peptides: pd.DataFrame, alignment: Alignment | None) -> None:
        write_alignment(self._db, run_id, alignment)
        self._state = self._stored_state()
        if alignment:
            _, own, rows = np.intersect1d(ids, self._ids, assume_unique=True, return_indices=True)
            filled = np.count_nonzero(~np.isnan(self._times[rows]), axis=1)
            has_room = filled < _RUNS_PER_ANCHOR
            self._times[rows[has_room], filled[has_room]] = alignment.apply(
                peptides["rt_min"].to_numpy()[own[has_room]]
            )

    def _stored_state(self) -> str:
        return column(self._db, "SELECT concat_ws(' ', count(*), sum(xmin::text::bigint)) FROM alignment")[0]

    def _look_up(self, ids: np.ndarray) -> None:
        if not len(ids):
            return
        query, parameters = (
            statement("ionrepo.loaders", "earliest_times"),
            {"runs": _RUNS_PER_ANCHOR, "peptidoforms": ids.tolist()},
        )
        times = np.full((len(ids), _RUNS_PER_ANCHOR), np.nan)
        for row, (own,) in enumerate(self._db.execute(query, parameters, binary=True).fetchall()):
            times[row, : len(own)] = own
        order = np.argsort(merged := np.concatenate([self._ids, ids]), kind="stable")
        self._ids, self._times = merged[order], np.concatenate([self._times, times])[order]


def _align(peptides: pd.DataFrame, consensus: np.ndarray) -> Alignment | None:
    """To the consensus of other runs if they share enough peptides, else to hydrophobicity."""
    if peptides.empty:
        return None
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
