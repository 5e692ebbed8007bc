"""Carrying out an upload's plans. Runs are aligned here in turn, and workers write their batches side by side."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from importlib.metadata import version
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from psycopg.types.json import Jsonb

from ionrepo.loaders.derived.times import RUNS_PER_ANCHOR, Aligner, PeptideTimes, alignment_warnings
from ionrepo.loaders.planning import READER, Plan
from ionrepo.loaders.reading.files import ReadBatch, load_content
from ionrepo.loaders.reading.preparation import Content
from ionrepo.loaders.runs.batch import INTACT
from ionrepo.loaders.store import rows as store
from ionrepo.loaders.store.change_log import log_changes
from ionrepo.loaders.store.copying import copy_records, stage, update_row
from ionrepo.loaders.store.guides_and_notes import passing_on_guides
from ionrepo.loaders.store.keys import Keys, KnownKeys, reserve_ids
from ionrepo.loaders.store.studies import Study, grant_study
from ionrepo.loaders.verdicts import JudgedRun, Verdict, judge_all
from ionrepo.schema.connection.bulk_reading import read_arrow
from ionrepo.schema.connection.parallel import map_connected
from ionrepo.schema.connection.session import (
    ASSISTED_SOFTWARE,
    TIMES_LOCK,
    Connection,
    column,
    holding_lock,
    sql_file,
    writing,
    writing_runs,
)
from ionrepo.schema.outdated import NAMES, clear_for_runs, mark, mark_until_stored
from ionrepo.schema.runtime.messages import PYTHON_WORDING, in_words
from ionrepo.schema.runtime.workers import Held, Progress, Workers
from ionrepo.science.arrays.codes import slices
from ionrepo.science.quality.chromatography import criteria_flags
from ionrepo.science.retention.alignment import Alignment

_VERSION = version("ionrepo")


class Outcome(NamedTuple):
    """What became of a run."""

    verdict: Verdict
    warnings: list[str]  # about its content, if it was written


@dataclass(frozen=True)
class _RunToWrite:
    """A run that has its id and its alignment."""

    plan: Plan
    verdict: Verdict
    run_id: int
    alignment: Alignment | None
    warnings: list[str]


@dataclass(frozen=True)
class _BatchIds:
    """The database's keys for a batch's codes."""

    precursors: np.ndarray  # for each row
    peptidoforms: np.ndarray
    protein_sets: np.ndarray
    groups: np.ndarray
    ions: np.ndarray
    claims: np.ndarray
    studies: dict[Study, int]


def save(
    db: Connection,
    judged: list[JudgedRun],
    batches: list[ReadBatch],
    progress: Progress,
    workers: Workers,
    *,
    replace: bool,
) -> dict[str, Outcome]:
    """Store these runs, whose verdicts say to write them, and return what became of each by its name.

    An outcome may have another verdict, if a second upload has stored the run meanwhile.
    """
    known_keys = KnownKeys()
    outcomes: dict[str, Outcome] = {}
    runs_by_batch = defaultdict(list)
    for run in judged:
        runs_by_batch[run.plan.run.batch].append(run)
    with holding_lock(db, TIMES_LOCK, shared=True):  # a refresh must not move the scale that these runs are aligned to
        with known_keys.granting(db):
            run_ids = iter(reserve_ids(db, "run", len(judged)).tolist())
        aligner = _aligner(db, replaced_ids=[run["id"] for _, verdict in judged for run in verdict.replaces])

        def calls() -> Iterator[tuple[Any, ...]]:
            for number, runs in runs_by_batch.items():
                batch = batches[number]
                times = batch.times()
                aligned = [_aligned(run, next(run_ids), times, aligner) for run in runs]
                progress(f"Storing {aligned[0].plan.name}", len(outcomes), len(judged))
                # What a cluster holds reaches a worker only as an argument of its own.
                yield batch.held, batch.position, aligned, known_keys

        for written in map_connected(db, workers, partial(_write_transaction, replace=replace), calls()):
            outcomes |= written
    return outcomes


def complete_earlier_runs(db: Connection, judged: list[JudgedRun], batches: list[ReadBatch], workers: Workers) -> None:
    """Give runs of an earlier reader the columns that it did not read. They keep their ids, times and flags."""
    incomplete = [(plan.run, verdict.completes["id"]) for plan, verdict in judged if verdict.completes]
    for number, of_batch in groupby(incomplete, lambda run_and_id: run_and_id[0].batch):
        rows = load_content(workers.fetch(batches[number].held), batches[number].position).batch.precursors
        with writing(db):
            run_ids = np.zeros(rows.n_runs, np.int32)
            for run, run_id in of_batch:
                run_ids[run.position] = run_id
                update_row(db, "run", run_id, {"q_source": run.q_source, "has_decoys": run.has_decoys})
            rows = rows.take((run_ids[rows["run"]] > 0) & (rows["kind"] == INTACT))
            store.add_confidence(db, rows, run_ids, Keys(db).precursors(rows).of_row)

            mark(db, "evidence", "summing", run_ids=run_ids.tolist())


def _aligner(db: Connection, replaced_ids: list[int]) -> Aligner:
    """Return an aligner to the stored runs, less those to be replaced and those that the repository helped to find."""
    query = "SELECT id, scale FROM alignment JOIN run ON id = run_id WHERE id <> ALL(%s) AND software <> %s"
    scale_of_run: dict[int, str] = dict(db.execute(query, [replaced_ids, ASSISTED_SOFTWARE]).fetchall())
    if not scale_of_run:
        return Aligner()
    return Aligner(stored_times=partial(_stored_times, db, list(scale_of_run)), stored_scales=scale_of_run.values())


def _stored_times(db: Connection, run_ids: list[int], proforma: pa.Array) -> pa.Table:
    with db.transaction():
        stage(db, "wanted_peptide", {"place": np.arange(len(proforma)), "proforma": proforma})
        parameters = {"max_runs": RUNS_PER_ANCHOR, "runs": run_ids}
        return read_arrow(db, sql_file("ionrepo.loaders", "earliest_times"), parameters)


def _aligned(judged: JudgedRun, run_id: int, times: PeptideTimes, aligner: Aligner) -> _RunToWrite:
    run = judged.plan.run
    alignment = aligner.align(times, run.position, judged.plan.name)
    has_times = len(times.runs[run.position].peptide) > 0
    return _RunToWrite(
        plan=judged.plan,
        verdict=judged.verdict,
        run_id=run_id,
        alignment=alignment,
        warnings=run.tally.warnings + alignment_warnings(alignment, has_times=has_times),
    )


def _write_transaction(
    db: Connection, held: Held, position: int, runs: list[_RunToWrite], known_keys: KnownKeys, *, replace: bool
) -> dict[str, Outcome]:
    """Write these runs of a batch in one transaction, and return their outcomes. Only new keys wait for other writers.

    `position` is that of the batch's content in the list that `held` holds.
    """
    with writing_runs(db, _names_to_lock(runs)):
        # The runs are judged again under the locks, as another upload may have stored one meanwhile. So may an earlier
        # attempt at this very call, if its worker died afterwards.
        judged_again = judge_all(db, [run.plan for run in runs], replace=replace)
        verdicts = {run.run_id: judged.verdict for run, judged in zip(runs, judged_again, strict=True)}
        written_before = set(column(db, "SELECT id FROM run WHERE id = ANY(%s)", [list(verdicts)]))
        due = {run_id for run_id, verdict in verdicts.items() if verdict.writes and run_id not in written_before}
        due_runs = [run for run in runs if run.run_id in due]
        if due_runs:
            content = load_content(held, position)
            with known_keys.granting(db) as keys:
                studies = {study: grant_study(db, study) for study in dict.fromkeys(run.plan.study for run in due_runs)}
                ids = _ids_for(content, keys, studies)
                if keys.has_renamed_proteins:  # these names show from now on, and must go if their runs never come
                    mark_until_stored(db, NAMES, due_runs[0].run_id)
            successors = {replaced["id"]: run_id for run_id in due for replaced in verdicts[run_id].replaces}
            with db.transaction(), passing_on_guides(db, successors):
                if successors:
                    log_changes(db, due_runs[0].plan.uploader.name, "replace", dict.fromkeys(successors))
                    store.delete_runs(db, list(successors))
                _write_batch(db, content, due_runs, ids)
                clear_for_runs(db, NAMES, due)
                mark(db, "membership", "peptides", run_ids=due)

    outcomes = {}
    for run in runs:
        if run.run_id in due or run.run_id in written_before:
            doubts = [f"Search criteria: {flag}." for flag in _criteria_flags(run.plan)]
            outcomes[run.plan.name] = Outcome(verdict=run.verdict, warnings=run.warnings + doubts)
        else:
            outcomes[run.plan.name] = Outcome(verdict=verdicts[run.run_id], warnings=[])
    return outcomes


def _names_to_lock(runs: list[_RunToWrite]) -> list[str]:
    """Return the runs' names, and the content hashes of those whose renamed file would count as the same run."""
    names = [run.plan.name for run in runs]
    return names + [run.plan.run.content_sha256 for run in runs if run.plan.run.result.format.run_from_file_name]


def _ids_for(content: Content, keys: Keys, studies: dict[Study, int]) -> _BatchIds:
    batch = content.batch
    rows = batch.precursors
    precursor_ids = keys.precursors(rows)
    return _BatchIds(
        precursors=precursor_ids.of_row,
        peptidoforms=precursor_ids.of_peptide,
        protein_sets=keys.protein_sets(rows.protein_sets, rows["proteins"], rows.listed_proteins),
        groups=keys.protein_sets(content.amounts.groups, content.amounts.peptides["group"]),
        ions=keys.ions(batch.fragments.names),
        claims=keys.claims(batch.claims.distinct),
        studies=studies,
    )


def _write_batch(db: Connection, content: Content, runs: list[_RunToWrite], ids: _BatchIds) -> None:
    """Write all the rows of these runs of a batch."""
    batch = content.batch
    rows = batch.precursors
    positions = [run.plan.run.position for run in runs]
    written_ids = [run.run_id for run in runs]
    run_ids = np.zeros(rows.n_runs, np.int32)  # 0 for the batch's other runs
    run_ids[positions] = written_ids

    copy_records(db, "run", [_run_row(run, ids.studies[run.plan.study]) for run in runs])
    store.write_measurements(
        db, batch, run_ids=run_ids, precursor_ids=ids.precursors, set_ids=ids.protein_sets, ion_ids=ids.ions
    )
    store.write_amounts(
        db,
        content.amounts,
        run_ids=run_ids,
        channels=rows.channels,
        peptidoform_ids=ids.peptidoforms,
        group_ids=ids.groups,
    )
    qualities = [
        store.RunQuality(run_id=run.run_id, quality=content.quality[position], criteria_flags=_criteria_flags(run.plan))
        for run, position in zip(runs, positions, strict=True)
    ]
    store.write_quality(db, qualities, ids.precursors[rows.is_target], ids.groups)
    store.write_alignments(db, {run.run_id: run.alignment for run in runs})
    claims_of_run = slices(batch.claims.run, rows.n_runs)
    claim_ids = [ids.claims[batch.claims.claim[claims_of_run[position]]] for position in positions]
    store.write_claims(db, "run_id", written_ids, claim_ids)


def _criteria_flags(plan: Plan) -> list[str]:
    return criteria_flags(plan.columns.get("criteria", {}))


def _run_row(to_write: _RunToWrite, study_id: int) -> dict[str, Any]:
    """Return the run's row of the run table."""
    run = to_write.plan.run
    file_format = run.result.format
    row = {
        "id": to_write.run_id,
        "study_id": study_id,
        "software": file_format.software,
        "acquisition": file_format.acquisition,
        "mobility_unit": file_format.mobility_unit if run.has_mobility else None,
        "source_file": run.result.source.name,
        "source_sha256": run.source_sha256,
        "content_sha256": run.content_sha256,
        "claims_checksum": run.claims_checksum,
        "ionrepo_version": _VERSION,
        "reader": READER,
        "q_source": run.q_source,
        "has_decoys": run.has_decoys,
        "n_precursors": run.n_precursors,
        "n_fragments": run.n_fragments,
        "criteria": {},
        "warnings": Jsonb([in_words(warning, PYTHON_WORDING) for warning in to_write.warnings]),
        "dropped": dict(run.tally.dropped),
        "mass_check": dict(run.tally.mass_check),
    }
    return row | {name: value for name, value in to_write.plan.columns.items() if name != "study"}
