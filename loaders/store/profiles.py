"""Keeping the profile amounts in step with the runs. A pool is read a part of its proteins at a time."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from ionrepo.loaders.runs.settings import Standard
from ionrepo.loaders.store.copying import copy_columns, insert_row
from ionrepo.loaders.store.pools import Sample, Task, ids_of, next_task
from ionrepo.loaders.store.rows import PROFILE_TABLES, delete_rows, delete_unused_pools
from ionrepo.schema.connection.connections import Scan
from ionrepo.schema.connection.scan import arrays, as_array, read_arrow
from ionrepo.schema.connection.session import Connection, column, statement, writing
from ionrepo.schema.runtime.workers import Progress, Workers
from ionrepo.science.amounts.group_names import lead_accessions
from ionrepo.science.amounts.profiles import learn_responses, levels
from ionrepo.science.arrays.codes import as_lists, encode, extremes, groups, places

Columns = dict[str, np.ndarray]
_PART_PEPTIDES = 300_000
_OF_PART = """SELECT *, array_position(%(channels)s::text[], channel) - 1 AS channel_id FROM {}
              WHERE group_id = ANY(%(groups)s::int[]) AND run_id = ANY(%(runs)s::int[])"""


@dataclass(frozen=True)
class _Part:
    """Some protein groups, in the order of their leads' accessions."""

    group_ids: np.ndarray
    lead: np.ndarray  # a position in `lead_ids`
    lead_ids: np.ndarray


@dataclass(frozen=True)
class _Runs:
    """Samples and channels are numbered in the order of their names, so that no sum depends on a key."""

    ids: np.ndarray
    sample: np.ndarray
    served_ids: list[int]
    channels: list[str]
    stored_pool_id: int | None


def update_profiles(db: Connection, workers: Workers | None = None, progress: Progress = lambda *_: None) -> None:
    """A pool at a time, each in a transaction that has the write lock to itself."""
    while next_task(db):
        with writing(db):
            if task := next_task(db):
                _carry_out(Scan(db, workers or Workers(), progress), task)
                delete_unused_pools(db)


def _carry_out(scan: Scan, task: Task) -> None:
    db, pool, served_ids = scan.db, task.pool, ids_of(task.samples)
    delete_rows(db, served_ids, *PROFILE_TABLES)
    if pool is None:
        copy_columns(db, "profile_total", {"run_id": served_ids, "channel": [""] * len(served_ids)})
        return
    samples, pool_id = task.samples, task.stored_id
    if pool_id is None:
        db.execute("DELETE FROM profile_pool WHERE name = %s", [pool.name])
        samples = pool.teachers()
        pool_id = insert_row(db, "profile_pool", {"name": pool.name, "source": pool.source, "run_ids": pool.run_ids})
    ids = np.array([run["id"] for own in samples for run in own])
    channels = column(db, "SELECT DISTINCT channel FROM protein_amount WHERE run_id = ANY(%s)", [ids.tolist()])
    sample = np.repeat(np.arange(len(samples)), list(map(len, samples)))
    runs = _Runs(ids, sample, served_ids, sorted({"", *channels}), task.stored_id)
    totals, names = np.zeros((len(samples), len(runs.channels))), pa.array(runs.channels)
    for amounts, responses, own_totals in scan.map("Profile amounts", _of_part, _parts(db, runs), runs):
        totals += own_totals
        copy_columns(db, "profile_amount", _with_channels(amounts, names))
        if responses and pool.is_large:
            channel = responses.pop("channel_id")
            lists = {name: as_lists(channel, pa.array(own), len(names)) for name, own in responses.items()}
            copy_columns(db, "peptide_response", lists | {"channel": names, "pool_id": [pool_id] * len(names)})
    row, channel = np.nonzero(np.isin(ids, served_ids)[:, None] & np.ones(len(names), bool))
    total = totals[sample[row], channel]
    described = {"run_id": ids[row], "pool_id": np.full(len(row), pool_id), "total": np.where(total > 0, total, np.nan)}
    copy_columns(db, "profile_total", _with_channels(described | {"channel_id": channel}, names))
    _scale_to_standards(db, task.samples)


def _with_channels(columns: Columns, names: pa.Array) -> dict[str, np.ndarray | pa.Array]:
    rest = {name: values for name, values in columns.items() if name != "channel_id"}
    return {**rest, "channel": names.take(columns["channel_id"])}


def _parts(db: Connection, runs: _Runs) -> list[_Part]:
    asked = {"runs": runs.ids.tolist(), "served": runs.served_ids, "pool": runs.stored_pool_id}
    found = read_arrow(db, statement("ionrepo.loaders", "pool_groups"), asked)
    if not len(found):
        return []
    lead, accessions = encode(lead_accessions(found["name"].combine_chunks(), found["n_runs"].to_numpy()))
    keys = "SELECT id FROM unnest(%s::text[]) WITH ORDINALITY AS u (accession, place) JOIN protein USING (accession)"
    lead_ids = np.array(column(db, f"{keys} ORDER BY place", [accessions.to_pylist()]))
    is_wanted = (np.bincount(lead, found["is_served"].to_numpy()) > 0)[lead] & (found["n_peptides"].to_numpy() > 0)
    part = (np.cumsum(np.bincount(lead, found["n_peptides"].to_numpy() * is_wanted)) // _PART_PEPTIDES)[lead]
    chosen = (is_wanted & (part == number) for number in np.unique(part[is_wanted]))
    return [_Part(found["group_id"].to_numpy()[own], lead[own], lead_ids) for own in chosen]


def _of_part(db: Connection, part: _Part, runs: _Runs) -> tuple[Columns, Columns | None, np.ndarray]:
    """The rows of profile_amount, any responses that were learned, and each sample's and channel's sum."""
    asked = {"channels": runs.channels, "groups": as_array(part.group_ids), "runs": runs.ids.tolist()}
    proteins = arrays(db, "run_id group_id channel_id hi3", _OF_PART.format("protein_amount"), asked)
    rows = arrays(
        db,
        "run_id group_id channel_id peptidoform_id segmented_intensity is_second_pass",
        _OF_PART.format("peptide_amount") + " AND segmented_intensity > 0",
        asked,
    )
    for table in (proteins, rows):
        table["sample"] = runs.sample[places(table["run_id"], runs.ids)]
        table["lead"] = part.lead[places(table["group_id"], part.group_ids)].astype(np.int64)
        table["protein"] = table["channel_id"] * len(part.lead_ids) + table["lead"]
        table["cell"] = table["protein"] * len(runs.ids) + table["sample"]
    cell_of_amount, first = groups(proteins["cell"])
    cells = {name: values[first] for name, values in proteins.items()}
    rows["cell"] = places(rows["cell"], cells["cell"])
    in_order = 'SELECT id FROM peptidoform WHERE id = ANY(%s::int[]) ORDER BY proforma COLLATE "C"'
    form_ids = column(db, in_order, [as_array(np.unique(rows["peptidoform_id"]))])
    form = places(rows["peptidoform_id"], np.array(form_ids))
    once = groups(rows["cell"], form)[1]  # each fraction shows its whole sample's peptides
    rows = {name: values[once] for name, values in rows.items()}
    cell, observed = rows["cell"], np.log(rows["segmented_intensity"])

    peptide, first = groups(rows["protein"], rows["peptidoform_id"])
    responses = {name: rows[name][first] for name in ("channel_id", "peptidoform_id")}
    responses["protein_id"] = part.lead_ids[rows["lead"][first]]
    if runs.stored_pool_id is None:
        protein = groups(cells["protein"])[0]
        learned = learn_responses(protein[cell], cell, peptide, observed, rows["is_second_pass"] > 0)
        responses |= {"log_response": learned.log_response, "variance": learned.variance}
        responses["n_runs"] = np.bincount(protein)[protein[cell[first]]]
    else:
        responses |= _stored_responses(db, responses, runs)
    is_known = ~np.isnan(responses["log_response"])
    own, cell, observed = (values[is_known[peptide]] for values in (peptide, cell, observed))
    level, se = levels(cell, observed, responses["log_response"][own], responses["variance"][own], len(cells["cell"]))
    n_runs = extremes(cell, responses["n_runs"][own].astype(float), len(level))[1]

    amount, totals = np.exp(level), np.zeros((runs.sample.max() + 1, len(runs.channels)))
    np.add.at(totals, (cells["sample"], cells["channel_id"]), np.where(np.isnan(amount), cells["hi3"], amount))
    kept = np.flatnonzero(~np.isnan(amount[cell_of_amount]) & np.isin(proteins["run_id"], runs.served_ids))
    amounts = {name: proteins[name][kept] for name in ("run_id", "group_id", "channel_id")}
    of_cells = {"amount": amount, "se": amount * se, "n_runs": n_runs}
    amounts |= {name: values[cell_of_amount[kept]] for name, values in of_cells.items()}
    return amounts, None if runs.stored_pool_id else {name: own[is_known] for name, own in responses.items()}, totals


def _stored_responses(db: Connection, wanted: Columns, runs: _Runs) -> Columns:
    """NaN for the peptides that the pool does not know."""
    keys, values = ("channel_id", "protein_id", "peptidoform_id"), ("log_response", "variance", "n_runs")
    stored = arrays(
        db,
        " ".join(keys + values),
        """SELECT array_position(%(channels)s::text[], channel) - 1 AS channel_id, u.*
           FROM peptide_response r, unnest(r.protein_id, r.peptidoform_id, r.log_response, r.variance, r.n_runs)
               AS u (protein_id, peptidoform_id, log_response, variance, n_runs)
           WHERE pool_id = %(pool)s AND channel = ANY(%(channels)s) AND u.protein_id = ANY(%(proteins)s::int[])""",
        {"pool": runs.stored_pool_id, "channels": runs.channels, "proteins": as_array(np.unique(wanted["protein_id"]))},
    )
    key, n_wanted = groups(*(np.concatenate([wanted[name], stored[name]]) for name in keys))[0], len(wanted[keys[0]])
    place = places(key[:n_wanted], key[n_wanted:])
    return {name: np.append(stored[name], np.nan)[place] for name in values}


def _scale_to_standards(db: Connection, samples: list[Sample]) -> None:
    standards = [(ids_of([own]), next(filter(None, map(Standard.of_run, own)), None)) for own in samples]
    db.cursor().executemany(
        """UPDATE profile_total t SET fmol_per_amount = %(fmol)s / coalesce(f.amount, a.hi3)
           FROM protein p JOIN protein_set_member m ON m.protein_id = p.id
           JOIN protein_amount a ON a.group_id = m.set_id
           LEFT JOIN profile_amount f USING (run_id, group_id, channel)
           WHERE p.accession = %(accession)s AND a.run_id = ANY(%(runs)s)
               AND t.run_id = ANY(%(runs)s) AND t.channel = a.channel""",
        [{"runs": ids, "accession": own.accession, "fmol": own.fmol} for ids, own in standards if own],
    )
