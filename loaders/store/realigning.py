"""Aligning all stored runs again."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ionrepo.loaders.derived import times
from ionrepo.loaders.derived.amounts import amounts_of
from ionrepo.loaders.derived.quality import quality_of
from ionrepo.loaders.derived.times import Aligner, Consensus, PeptideTimes
from ionrepo.loaders.store import rows as store
from ionrepo.loaders.store.derive_again import read_targets
from ionrepo.loaders.store.samples import Run
from ionrepo.schema.connection.session import ASSISTED, TIMES_LOCK, Connection, column, holding, writing
from ionrepo.schema.runtime.files import unshelve
from ionrepo.schema.runtime.workers import Progress, Workers
from ionrepo.science.arrays.robust import median
from ionrepo.science.retention.alignment import Alignment

_ROUNDS, _RUNS_PER_ANCHOR = 2, 24


@dataclass(frozen=True)
class ShelvedTimes:
    run_ids: list[int]
    times_file: Path

    def times(self) -> PeptideTimes:
        return unshelve(self.times_file)


def is_follower(run: Run) -> bool:
    """DDA, or found with the repository's help."""
    return run["acquisition"] == "DDA" or run["software"] == ASSISTED


def align_all(
    parts: list[ShelvedTimes], runs: Sequence[Run], progress: Progress, workers: Workers
) -> tuple[dict[int, Alignment | None], dict[str, Consensus]]:
    """From scratch, in the order given. Then each to its scale's consensus, which sharpens with every round."""

    names, followers = {run["id"]: run["name"] for run in runs}, {run["id"] for run in runs if is_follower(run)}

    def all_runs() -> Iterator[tuple[int, PeptideTimes, int]]:
        for part in parts:
            batch = part.times()
            yield from ((run_id, batch, position) for position, run_id in enumerate(part.run_ids))

    aligner, alignments, n_runs = Aligner(), dict[int, Alignment | None](), sum(len(part.run_ids) for part in parts)
    for run_id, batch, position in all_runs():
        progress("Aligning retention times", len(alignments), (1 + _ROUNDS) * n_runs)
        alignments[run_id] = aligner.align(batch, position, names.get(run_id, str(run_id)))
    for round_number in range(1, 1 + _ROUNDS):
        scales: dict[str, Consensus] = defaultdict(lambda: Consensus(_RUNS_PER_ANCHOR))
        # Followers do not move the other runs of their scale.
        led = {own.scale for run_id, own in alignments.items() if own and run_id not in followers}
        voters = {
            run_id for run_id, own in alignments.items() if own and not (run_id in followers and own.scale in led)
        }
        for run_id, batch, position in all_runs():
            if (own := alignments[run_id]) and run_id in voters:
                scales[own.scale].add(batch.hashes[batch.runs[position][0]], own.apply(batch.runs[position][1]))
        calls = (_against(scales, batch, at, alignments[run_id], run_id in voters) for run_id, batch, at in all_runs())
        for done, (run_id, better) in enumerate(zip(list(alignments), workers.map(times.fit, calls), strict=True)):
            progress("Aligning retention times", round_number * n_runs + done, (1 + _ROUNDS) * n_runs)
            alignments[run_id] = better or alignments[run_id]
    return alignments, scales


def _against(
    scales: dict[str, Consensus], batch: PeptideTimes, position: int, own: Alignment | None, is_in_it: bool
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The arguments of a run's fit: to its `own` alignment's scale, or without one to any."""

    def of_others(some: np.ndarray) -> dict[str, np.ndarray]:
        known = {name: scales[name].times(batch.hashes[some]) for name in ([own.scale] if own else scales)}
        # A peptide that no other run has is no anchor: its consensus is only the run's own time.
        return {
            name: np.where((~np.isnan(rows)).sum(axis=1) > is_in_it, median(rows, 1), np.nan)
            for name, rows in known.items()
        }

    peptide, rt_min = batch.runs[position]
    return rt_min, times.anchors(peptide, of_others)


def store_alignments(db: Connection, alignments: dict[int, Alignment | None], scales: dict[str, Consensus]) -> None:
    """All at once, as they share their scales. Runs that arrived meanwhile are brought onto those too."""
    with holding(db, TIMES_LOCK), writing(db):
        run_ids: dict[int, str] = dict(db.execute("SELECT id, name FROM run").fetchall())
        for run_id in run_ids.keys() - alignments.keys():
            rows = read_targets(db, np.array([run_id]))
            batch = quality_of(rows, amounts_of(rows, [None]))[1]
            alone = Aligner(stored_scales=scales).align(batch, 0, run_ids[run_id])
            alignments[run_id] = times.fit(*_against(scales, batch, 0, None, False)) or alone
        db.execute("DELETE FROM alignment")
        store.write_alignments(db, {run_id: alignments[run_id] for run_id in run_ids})
        is_timed = set(column(db, "SELECT run_id FROM chromatography WHERE n_peptides > 0"))
        db.cursor().executemany(
            "UPDATE run SET warnings = (warnings - %s::text[]) || to_jsonb(%s::text[]) WHERE id = %s",
            [
                ([times.TOO_FEW, times.TOO_LOOSE], times.alignment_warnings(alignments[own], own in is_timed), own)
                for own in run_ids
            ],
        )
