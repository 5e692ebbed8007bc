"""Aligning all stored runs' retention times again, so that no scale depends on the order of uploads.

1. Align the runs in turn, from scratch, as one upload of them all would.
2. Twice over, take each scale's consensus and align every run to it. The consensus sharpens with each round.
3. Store all the alignments at once.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ionrepo.loaders.derived.amounts import amounts_of
from ionrepo.loaders.derived.quality import quality_of
from ionrepo.loaders.derived.times import (
    ALIGNMENT_WARNINGS,
    Aligner,
    Consensus,
    ConsensusByScale,
    PeptideTimes,
    RunTimes,
    alignment_warnings,
    find_anchors,
    fit_to_scales,
)
from ionrepo.loaders.metadata.design import Run
from ionrepo.loaders.store.derive_again import read_targets
from ionrepo.loaders.store.rows import write_alignments
from ionrepo.schema import outdated
from ionrepo.schema.connection.session import ASSISTED_SOFTWARE, TIMES_LOCK, Connection, column, holding_lock, writing
from ionrepo.schema.runtime.files import unshelve
from ionrepo.schema.runtime.workers import Progress, Workers
from ionrepo.science.arrays.robust import median
from ionrepo.science.retention.alignment import Alignment

_ROUNDS = 2
_RUNS_PER_ANCHOR = 24

_Alignments = dict[int, Alignment | None]  # by the runs' ids
_Scales = dict[str, Consensus]  # by their names


@dataclass(frozen=True)
class ShelvedTimes:
    """The PeptideTimes of some runs. They wait on disk, as those of all runs need not fit in memory."""

    run_ids: list[int]
    file: Path


class _TimedRun(NamedTuple):
    id: int
    batch: PeptideTimes
    position: int  # in the batch

    @property
    def times(self) -> RunTimes:
        return self.batch.runs[self.position]


def is_follower(run: Run) -> bool:
    """Return whether a run must not move other runs' times: it is DDA, or the repository helped to find it."""
    return run["acquisition"] == "DDA" or run["software"] == ASSISTED_SOFTWARE


def realign(
    db: Connection, parts: list[ShelvedTimes], runs: Sequence[Run], progress: Progress, workers: Workers
) -> None:
    """Align the parts' runs again, in the order given, and store that. `runs` are their rows of the run table."""
    names = {run["id"]: run["name"] for run in runs}
    followers = {run["id"] for run in runs if is_follower(run)}
    n_runs = sum(len(part.run_ids) for part in parts)

    def report(n_done: int) -> None:
        progress("Aligning retention times", n_done, (1 + _ROUNDS) * n_runs)

    aligner = Aligner()
    alignments: _Alignments = {}
    for run in _timed_runs(parts):
        report(len(alignments))
        # A fraction that joined its sample during the refresh has no name here.
        alignments[run.id] = aligner.align(run.batch, run.position, names.get(run.id, str(run.id)))

    for round_number in range(1, 1 + _ROUNDS):
        voters = _voters(alignments, followers)
        scales = _consensus_of(parts, voters)
        calls = (
            (run.times.rt_min, _anchors(run, scales, alignments[run.id], is_voter=run.id in voters))
            for run in _timed_runs(parts)
        )
        fits = workers.map(fit_to_scales, calls)
        for n_done, (run_id, new_fit) in enumerate(zip(list(alignments), fits, strict=True)):
            report(round_number * n_runs + n_done)
            alignments[run_id] = new_fit or alignments[run_id]
    _store_alignments(db, alignments, scales)


def _timed_runs(parts: list[ShelvedTimes]) -> Iterator[_TimedRun]:
    for part in parts:
        batch = unshelve(part.file)
        for position, run_id in enumerate(part.run_ids):
            yield _TimedRun(id=run_id, batch=batch, position=position)


def _voters(alignments: _Alignments, followers: set[int]) -> dict[int, Alignment]:
    """Return the alignments of the runs that make the consensus. Followers do so only on a scale that has no others."""
    aligned = {run_id: alignment for run_id, alignment in alignments.items() if alignment}
    scales_with_leaders = {alignment.scale for run_id, alignment in aligned.items() if run_id not in followers}
    return {
        run_id: alignment
        for run_id, alignment in aligned.items()
        if run_id not in followers or alignment.scale not in scales_with_leaders
    }


def _consensus_of(parts: list[ShelvedTimes], voters: dict[int, Alignment]) -> _Scales:
    scales: _Scales = defaultdict(lambda: Consensus(_RUNS_PER_ANCHOR))
    for run in _timed_runs(parts):
        if run.id in voters:
            alignment = voters[run.id]
            scales[alignment.scale].add(run.batch.hashes[run.times.peptide], alignment.apply(run.times.rt_min))
    return scales


def _anchors(run: _TimedRun, scales: _Scales, alignment: Alignment | None, *, is_voter: bool) -> ConsensusByScale:
    """Return a run's anchors on the scale of its present alignment, or without one on every scale."""
    # A peptide that no other run has is no anchor: its consensus is only the run's own time.
    min_times = 2 if is_voter else 1
    scale_names = [alignment.scale] if alignment else list(scales)

    def consensus_of(peptide: np.ndarray) -> ConsensusByScale:
        consensus = {}
        for name in scale_names:
            times = scales[name].times(run.batch.hashes[peptide])
            n_times = (~np.isnan(times)).sum(axis=1)
            consensus[name] = np.where(n_times >= min_times, median(times, 1), np.nan)
        return consensus

    return find_anchors(run.times.peptide, consensus_of)


def _store_alignments(db: Connection, alignments: _Alignments, scales: _Scales) -> None:
    """Replace all alignments at once, as they share their scales. Runs that arrived meanwhile are aligned first."""
    with holding_lock(db, TIMES_LOCK), writing(db):
        names: dict[int, str] = dict(db.execute("SELECT id, name FROM run").fetchall())
        for run_id in names.keys() - alignments.keys():
            alignments[run_id] = _align_newcomer(db, run_id, names[run_id], scales)
        still_stored = {run_id: alignments[run_id] for run_id in names}
        db.execute("DELETE FROM alignment")
        write_alignments(db, still_stored)
        _replace_warnings(db, still_stored)
        outdated.clear(db, outdated.TIMES)


def _align_newcomer(db: Connection, run_id: int, name: str, scales: _Scales) -> Alignment | None:
    """Return a stored run's alignment to one of the scales, or else to a scale of its own."""
    targets = read_targets(db, np.array([run_id]))
    _, batch = quality_of(targets, amounts_of(targets, [None]))
    run = _TimedRun(id=run_id, batch=batch, position=0)
    alignment = fit_to_scales(run.times.rt_min, _anchors(run, scales, None, is_voter=False))
    return alignment or Aligner(stored_scales=scales).align(batch, run.position, name)


def _replace_warnings(db: Connection, alignments: _Alignments) -> None:
    """Replace the runs' stored warnings about their alignments."""
    timed_ids = set(column(db, "SELECT run_id FROM chromatography WHERE n_peptides > 0"))
    db.cursor().executemany(
        "UPDATE run SET warnings = (warnings - %s::text[]) || to_jsonb(%s::text[]) WHERE id = %s",
        [
            (list(ALIGNMENT_WARNINGS), alignment_warnings(alignment, has_times=run_id in timed_ids), run_id)
            for run_id, alignment in alignments.items()
        ],
    )
