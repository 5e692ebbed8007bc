"""Deriving groups, amounts, quality and time scales again, so that none depends on the order of uploads."""

from collections import Counter, defaultdict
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
from ionrepo.loaders.store.profiles import update_profiles
from ionrepo.loaders.store.studies import update_studies
from ionrepo.schema.connection.connections import map_connected
from ionrepo.schema.connection.session import ASSISTED, TIMES_LOCK, Connection, column, holding, writing, writing_runs
from ionrepo.schema.runtime.errors import InputError, listing, warn
from ionrepo.schema.runtime.files import scratch_folder, shelve, unshelve
from ionrepo.schema.runtime.workers import Progress, Workers, packed
from ionrepo.science.arrays.robust import median
from ionrepo.science.retention.alignment import Alignment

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
    runs = sorted(stored_runs(db), key=_precedence)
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
        _store_alignments(db, *_align_all(parts, runs, progress, workers))
    with writing(db):
        update_studies(db, everything=True)
        sweep(db, rename_all=True)
    update_profiles(db, workers, progress)
    store.update_statistics(db, vacuum=True)
    if proteome:
        _report_regrouping(db, runs, proteome, shares, least_share)


def _is_follower(run: Run) -> bool:
    """DDA, or found with the repository's help."""
    return run["acquisition"] == "DDA" or run["software"] == ASSISTED


def _precedence(run: Run) -> tuple[bool, int, str]:
    """The fullest run first; followers last, so that they start no scale that another run would then join."""
    return _is_follower(run), -run["n_precursors"], run["name"]


def _derive_part(
    db: Connection, names: list[str], known: KnownKeys, proteome: Proteome | None, least_share: dict[int, float]
) -> tuple[PeptideTimes, dict[int, float]] | None:
    with writing_runs(db, names):
        # As they are now: some may have been removed since, or joined by further fractions.
        related = "id IN (SELECT unnest(coalesce(summed_runs, ARRAY[id])) FROM run WHERE name = ANY(%s))"
        runs = sorted(stored_runs(db, related, [names]), key=_precedence)
        return derive_again(db, as_samples(runs), known, proteome, least_share) if runs else None


def _align_all(
    parts: list[_Part], runs: Sequence[Run], progress: Progress, workers: Workers
) -> tuple[dict[int, Alignment | None], dict[str, Consensus]]:
    """From scratch, in the order given. Then each to its scale's consensus, which sharpens with every round."""

    names, followers = {run["id"]: run["name"] for run in runs}, {run["id"] for run in runs if _is_follower(run)}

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


def _store_alignments(db: Connection, alignments: dict[int, Alignment | None], scales: dict[str, Consensus]) -> None:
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
