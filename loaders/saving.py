"""Carrying out an upload's plans. Runs are aligned here in turn, and workers write their batches side by side."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from importlib.metadata import version
from itertools import groupby
from typing import Any

import numpy as np
import pyarrow as pa
from psycopg.types.json import Jsonb

from ionrepo.loaders.derived.times import RUNS_PER_ANCHOR, Aligner, alignment_warnings
from ionrepo.loaders.planning import READER, Plan
from ionrepo.loaders.reading.files import ReadBatch, load_content
from ionrepo.loaders.reading.preparation import Content
from ionrepo.loaders.runs.batch import INTACT
from ionrepo.loaders.store import rows as store
from ionrepo.loaders.store.copying import copy_records, stage, update_row
from ionrepo.loaders.store.derive_again import derive_again, update_sums
from ionrepo.loaders.store.keys import Keys, KnownKeys, reserve_ids
from ionrepo.loaders.store.qc_log import passing_on_guides
from ionrepo.loaders.store.samples import as_samples, sample_key, stored_runs
from ionrepo.loaders.verdicts import Verdict, judge_all
from ionrepo.schema.connection.connections import map_connected
from ionrepo.schema.connection.scan import read_arrow
from ionrepo.schema.connection.session import (
    ASSISTED,
    TIMES_LOCK,
    Connection,
    column,
    holding,
    statement,
    writing,
    writing_runs,
)
from ionrepo.schema.runtime.workers import Progress, Workers
from ionrepo.science.arrays.codes import slices
from ionrepo.science.quality.chromatography import criteria_flags
from ionrepo.science.retention.alignment import Alignment

_VERSION = version("ionrepo")


@dataclass(frozen=True)
class _Order:
    """A run that a worker is to write."""

    plan: Plan
    verdict: Verdict
    run_id: int
    alignment: Alignment | None
    warnings: list[str]


def save(
    db: Connection,
    judged: list[tuple[Plan, Verdict]],
    batches: list[ReadBatch],
    replace: bool,
    progress: Progress,
    workers: Workers,
) -> dict[str, tuple[Verdict, list[str]]]:
    """What became of each run that was to be written, and its warnings."""
    known, outcomes = KnownKeys(), dict[str, tuple[Verdict, list[str]]]()
    with holding(db, TIMES_LOCK, shared=True):  # a refresh must not move the scale that these runs are aligned to
        with known.granting(db):
            run_ids = iter(reserve_ids(db, "run", len(judged)).tolist())
        replaced = [run["id"] for _, verdict in judged for run in verdict.replaces]
        stored: dict[int, str] = dict(
            db.execute(
                "SELECT id, scale FROM alignment JOIN run ON id = run_id WHERE id <> ALL(%s) AND software <> %s",
                [replaced, ASSISTED],
            ).fetchall()
        )
        aligner = Aligner(partial(_stored_times, db, list(stored)) if stored else None, stored.values())

        def calls() -> Iterator[tuple[Any, ...]]:
            for task in _tasks(judged):
                parts = []
                for number, own in task.items():
                    times, orders = batches[number].times(), []
                    for plan, verdict in own:
                        alignment = aligner.align(times, plan.run.position, plan.name)
                        of_times = alignment_warnings(alignment, len(times.runs[plan.run.position][0]))
                        orders.append(
                            _Order(plan, verdict, next(run_ids), alignment, plan.run.tally.warnings + of_times)
                        )
                    parts.append((batches[number].position, orders))
                progress(f"Storing {orders[0].plan.name}", len(outcomes), len(judged))
                yield [batches[number].held for number in task], parts, known, replace

        for own in map_connected(db, workers, _write, calls()):
            outcomes |= own
    return outcomes


def complete(db: Connection, judged: list[tuple[Plan, Verdict]], batches: list[ReadBatch], workers: Workers) -> None:
    """Give runs of an earlier reader the columns that it did not read. They keep their ids, times and flags."""
    lacking = [(plan.run, verdict.completes) for plan, verdict in judged if verdict.completes]
    for number, own in groupby(lacking, lambda pair: pair[0].batch):
        rows = load_content(workers.fetch(batches[number].held), batches[number].position).batch.precursors
        with writing(db):
            run_ids = np.zeros(rows.n_runs, np.int32)
            for run, stored in own:
                run_ids[run.position] = stored["id"]
                update_row(db, "run", stored["id"], {"q_source": run.q_source, "has_decoys": run.has_decoys})
            rows = rows.take((run_ids[rows["run"]] > 0) & (rows["kind"] == INTACT))
            store.add_confidence(db, rows, run_ids, Keys(db).precursors(rows)[0])
            related = "id = ANY(%(runs)s) OR summed_runs && %(runs)s::int[]"
            if samples := as_samples(stored_runs(db, related, {"runs": run_ids.tolist()})):
                derive_again(db, samples, KnownKeys())


def _tasks(judged: list[tuple[Plan, Verdict]]) -> list[dict[int, list[tuple[Plan, Verdict]]]]:
    """The runs of each transaction, by batch: one batch, or those that hold the fractions of one sample."""
    task_of = {plan.run.batch: plan.run.batch for plan, _ in judged}
    first_batch: dict[Any, int] = {}
    for plan, _ in judged:
        if key := sample_key(plan.columns):
            one, other = sorted((task_of[first_batch.setdefault(key, plan.run.batch)], task_of[plan.run.batch]))
            task_of |= {batch: one for batch, task in task_of.items() if task == other}
    tasks: dict[int, dict[int, list[tuple[Plan, Verdict]]]] = defaultdict(lambda: defaultdict(list))
    for plan, verdict in judged:
        tasks[task_of[plan.run.batch]][plan.run.batch].append((plan, verdict))
    return list(tasks.values())


def _stored_times(db: Connection, run_ids: list[int], proforma: pa.Array) -> pa.Table:
    with db.transaction():
        stage(db, "wanted_peptide", {"place": np.arange(len(proforma)), "proforma": proforma})
        return read_arrow(
            db, statement("ionrepo.loaders", "earliest_times"), {"most": RUNS_PER_ANCHOR, "runs": run_ids}
        )


def _write(
    db: Connection, held: list[Any], parts: list[tuple[int, list[_Order]]], known: KnownKeys, replace: bool
) -> dict[str, tuple[Verdict, list[str]]]:
    """In one transaction. Only new keys wait for other writers, unless a sample's fractions must be summed."""
    orders = [order for _, own in parts for order in own]
    has_fractions = any(run.get("fraction") for one in orders for run in (one.plan.columns, *one.verdict.replaces))
    names = [one.plan.name for one in orders]  # and the content, where a renamed copy counts as the same run
    names += [one.plan.run.content_sha256 for one in orders if one.plan.run.result.format.run_from_file_name]
    with writing_runs(db, None if has_fractions else names):
        # Judged again, now under the locks: another upload may have stored a run meanwhile, or this very task has.
        verdicts = dict(
            zip((one.run_id for one in orders), judge_all(db, [one.plan for one in orders], replace), strict=True)
        )
        is_ours = set(column(db, "SELECT id FROM run WHERE id = ANY(%s)", [list(verdicts)]))
        to_write = {run_id for run_id, verdict in verdicts.items() if verdict.writes and run_id not in is_ours}
        granted, content = [], None
        for own, (position, batch_orders) in zip(held, parts, strict=True):
            if wanted := [one for one in batch_orders if one.run_id in to_write]:
                content = load_content(own, position)
                with known.granting(db) as keys:
                    granted.append((partial(load_content, own, position), wanted, _keys_of(content, keys)))
        successors = {run["id"]: run_id for run_id in to_write for run in verdicts[run_id].replaces}
        with db.transaction(), passing_on_guides(db, successors):
            if successors:
                store.delete_runs(db, list(successors))
            for load, wanted, ids in granted:
                _write_batch(db, content if content and len(granted) == 1 else load(), wanted, ids)
            if has_fractions:
                update_sums(db)
    return {
        one.plan.name: (one.verdict, one.warnings + [f"Search criteria: {flag}." for flag in _flags(one.plan)])
        if one.run_id in to_write | is_ours
        else (verdicts[one.run_id], [])
        for one in orders
    }


def _keys_of(content: Content, keys: Keys) -> dict[str, np.ndarray]:
    batch, rows = content.batch, content.batch.precursors
    ids = dict(zip(("precursors", "forms"), keys.precursors(rows), strict=True))
    ids["sets"] = keys.protein_sets(rows.protein_sets, rows["proteins"], rows.columns.get("listed", rows["proteins"]))
    ids["groups"] = keys.protein_sets(content.amounts.groups, content.amounts.peptides["group"])
    return ids | {"ions": keys.ions(batch.fragments.names), "claims": keys.claims(batch.claims.distinct)}


def _write_batch(db: Connection, content: Content, orders: list[_Order], ids: dict[str, np.ndarray]) -> None:
    batch, rows = content.batch, content.batch.precursors
    run_ids, claims = np.zeros(rows.n_runs, np.int32), slices(batch.claims.run, rows.n_runs)
    run_ids[[one.plan.run.position for one in orders]] = [one.run_id for one in orders]
    copy_records(db, "run", list(map(_run_row, orders)))
    store.write_measurements(db, batch, run_ids, ids["precursors"], ids["sets"], ids["ions"])
    store.write_amounts(db, content.amounts, run_ids, rows.channels, ids["forms"], ids["groups"])
    described = [(one.run_id, content.quality[one.plan.run.position], _flags(one.plan)) for one in orders]
    store.write_quality(db, described, ids["precursors"][rows.is_target], ids["groups"])
    store.write_alignments(db, {one.run_id: one.alignment for one in orders})
    made = [ids["claims"][batch.claims.claim[claims[one.plan.run.position]]] for one in orders]
    store.write_claims(db, "run_id", [one.run_id for one in orders], made)


def _flags(plan: Plan) -> list[str]:
    return criteria_flags(plan.columns.get("criteria", {}))


def _run_row(order: _Order) -> dict[str, Any]:
    run, kind = order.plan.run, order.plan.run.result.format
    row = {
        "id": order.run_id,
        "software": kind.software,
        "acquisition": kind.acquisition,
        "mobility_unit": kind.mobility_unit if run.has_mobility else None,
        "source_file": run.result.source.name,
        "ionrepo_version": _VERSION,
        "reader": READER,
        **{name: getattr(run, name) for name in ("claims_checksum", "q_source", "has_decoys")},
        "attributes": {},
        "criteria": {},
        "warnings": Jsonb(order.warnings),
        **{name: dict(getattr(run.tally, name)) for name in ("dropped", "mass_check")},
        **{name: getattr(run, name) for name in ("source_sha256", "content_sha256", "n_precursors", "n_fragments")},
    }
    return row | order.plan.columns
