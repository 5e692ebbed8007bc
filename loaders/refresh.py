"""Deriving groups, amounts, quality and time scales again, so that none depends on the order of uploads."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ionrepo.loaders.derived import times
from ionrepo.loaders.derived.amounts import amounts_of
from ionrepo.loaders.derived.quality import quality_of
from ionrepo.loaders.derived.times import Aligner, Consensus, PeptideTimes
from ionrepo.loaders.formats.fasta import Proteome
from ionrepo.loaders.reference.load import store_proteome
from ionrepo.loaders.store import rows as store
from ionrepo.loaders.store.derive_again import Run, as_samples, derive_again, read_targets, stored_runs
from ionrepo.loaders.store.keys import KnownKeys, sweep
from ionrepo.schema.connections import map_connected
from ionrepo.schema.errors import InputError, listing, warn
from ionrepo.schema.files import scratch_folder, shelve, unshelve
from ionrepo.schema.session import TIMES_LOCK, Connection, column, holding, writing, writing_runs
from ionrepo.schema.workers import Progress, Workers, packed
from ionrepo.science.retention import Alignment
from ionrepo.science.robust import median

_PART_PRECURSORS = 100_000
_ROUNDS, _RUNS_PER_ANCHOR = 2, 24
_MOSTLY_IN_FASTA = 0.8  # of a run's precursors; related species share fewer
_ANY_IN_FASTA = 1e-12


@dataclass(frozen=True)
class _Part:
    run_ids: list[int]
    times_file: Path

    def times(self) -> PeptideTimes:
        return unshelve(self.times_file)


def refresh(
    db: Connection,
    progress: Progress,
    workers: Workers,
    proteome: Proteome | None = None,
    chosen: list[int] | None = None,
) -> None:
    """A few runs at a time, each time in a transaction that holds up only those who write the same runs.

    With a proteome, the `chosen` runs are regrouped by it; by default, those that it fits.
    """
    runs = sorted(stored_runs(db), key=lambda run: (-run["n_precursors"], run["name"]))
    least_share = _candidates(runs, proteome, chosen) if proteome else {}
    if proteome:
        store_proteome(db, proteome)
    known, parts, shares = KnownKeys(), list[_Part](), dict[int, float]()
    batches = packed(as_samples(runs), lambda sample: sum(run["n_precursors"] for run in sample), _PART_PRECURSORS)
    calls = (([run["name"] for sample in own for run in sample], known, proteome, least_share) for own in batches)
    with scratch_folder() as scratch:
        for own_times, own_shares in filter(None, map_connected(db, workers, _derive_part, calls)):
            parts.append(_Part(list(own_shares), shelve(own_times, scratch)))
            progress("Deriving groups, amounts and quality", len(shares := shares | own_shares), len(runs))
        alignments, consensus = _align_all(parts, progress, workers)
        _store_alignments(db, alignments, consensus)
    with writing(db):
        sweep(db, rename_all=True)
    store.update_statistics(db, vacuum=True)
    if proteome:
        _report_regrouping(db, runs, proteome, shares, least_share)


def _derive_part(
    db: Connection, names: list[str], known: KnownKeys, proteome: Proteome | None, least_share: dict[int, float]
) -> tuple[PeptideTimes, dict[int, float]] | None:
    with writing_runs(db, names):
        # As they are now: some may have been removed since, or joined by further fractions.
        related = "id IN (SELECT unnest(coalesce(summed_runs, ARRAY[id])) FROM run WHERE name = ANY(%s))"
        runs = sorted(stored_runs(db, related, [names]), key=lambda run: (-run["n_precursors"], run["name"]))
        return derive_again(db, as_samples(runs), known, proteome, least_share) if runs else None


def _align_all(
    parts: list[_Part], progress: Progress, workers: Workers
) -> tuple[dict[int, Alignment | None], Consensus]:
    """From scratch, the fullest run first. Then all to their consensus, in rounds, as it sharpens while they move."""
    aligner, alignments, n_runs = Aligner(), dict[int, Alignment | None](), sum(len(part.run_ids) for part in parts)
    for part in parts:
        progress("Aligning retention times", len(alignments), (1 + _ROUNDS) * n_runs)
        alignments |= zip(part.run_ids, aligner.align(part.times(), list(range(len(part.run_ids)))), strict=True)
    consensus = Consensus(_RUNS_PER_ANCHOR)
    for round_number in range(1, 1 + _ROUNDS):
        consensus = Consensus(min(_RUNS_PER_ANCHOR, n_runs))
        for part in parts:
            rows = consensus.rows((own := part.times()).hashes)
            for run_id, (peptide, rt_min) in zip(part.run_ids, own.runs, strict=True):
                if alignment := alignments[run_id]:
                    consensus.add(rows[peptide], alignment.apply(rt_min))
        is_in = {run_id for run_id, alignment in alignments.items() if alignment}
        calls = (
            call for part in parts for call in _against(consensus, part.times(), [id_ in is_in for id_ in part.run_ids])
        )
        run_ids = (run_id for part in parts for run_id in part.run_ids)
        for done, (run_id, alignment) in enumerate(zip(run_ids, workers.map(times.fit, calls), strict=True)):
            progress("Aligning retention times", round_number * n_runs + done, (1 + _ROUNDS) * n_runs)
            alignments[run_id] = alignment
    return alignments, consensus


def _against(consensus: Consensus, batch: PeptideTimes, is_in_it: list[bool]) -> Iterator[tuple[np.ndarray, ...]]:
    """The arguments of each run's fit. A peptide that no other run has is no anchor: it has only the run's own time."""
    rows = consensus.rows(batch.hashes)
    for (peptide, rt_min), n_own in zip(batch.runs, is_in_it, strict=True):

        def of_others(some: np.ndarray, n_own: int = n_own) -> np.ndarray:
            known = consensus.times(rows[some])
            return np.where(np.count_nonzero(~np.isnan(known), axis=1) > n_own, median(known, 1), np.nan)

        yield rt_min, times.anchors(peptide, of_others), batch.hydrophobicity[peptide]


def _store_alignments(db: Connection, alignments: dict[int, Alignment | None], consensus: Consensus) -> None:
    """All at once, as they share a scale. Runs that arrived meanwhile are brought onto it too."""
    with holding(db, TIMES_LOCK), writing(db):
        run_ids = column(db, "SELECT id FROM run")
        for run_id in set(run_ids) - alignments.keys():
            rows = read_targets(db, np.array([run_id]))
            (arguments,) = _against(consensus, quality_of(rows, amounts_of(rows, [None]))[1], [False])
            alignments[run_id] = times.fit(*arguments)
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


def _candidates(runs: Sequence[Run], proteome: Proteome, chosen: list[int] | None) -> dict[int, float]:
    """The share of its precursors that the FASTA must have, for each run that may be regrouped."""
    if chosen is not None:
        return dict.fromkeys(chosen, _ANY_IN_FASTA)
    ((taxon_id, _),) = Counter(protein.taxon_id for protein in proteome.proteins).most_common(1)
    of_its_organism = [run for run in runs if run["organism_id"] == taxon_id]
    return {run["id"]: _MOSTLY_IN_FASTA for run in of_its_organism or runs}


def _report_regrouping(
    db: Connection, runs: Sequence[Run], proteome: Proteome, shares: dict[int, float], least_share: dict[int, float]
) -> None:
    left = [run for run in runs if shares.get(run["id"], 0) < least_share.get(run["id"], np.inf)]
    names = listing(f"{run['name']} ({shares.get(run['id'], 0):.0%})" for run in left)
    advice = f"The share of their precursors that it has: {names}. To regroup such runs, select them with filters."
    if len(left) == len(runs):
        raise InputError(f"No run was regrouped, as {proteome.source.label} fits none. {advice}")
    if left and _ANY_IN_FASTA not in least_share.values():
        warn(f"{len(left)} run(s) keep their groups, as {proteome.source.label} does not fit them. {advice}")
    if without := column(
        db,
        """SELECT name FROM run WHERE settings ? 'standard' AND id = ANY(%s)
               AND NOT EXISTS (SELECT FROM protein_amount WHERE run_id = run.id AND amount_fmol IS NOT NULL)""",
        [list(least_share)],
    ):
        warn(
            f"The standard has no amount under its accession, so there are no amounts in fmol, in: {listing(without)}."
        )
