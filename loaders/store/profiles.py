"""Keeping the profile amounts in step with the runs. A pool is read a part of its proteins at a time."""


import numpy as np
import pyarrow as pa

from ionrepo.loaders.runs.settings import Standard
from ionrepo.loaders.store.copying import copy_columns, insert_row
from ionrepo.loaders.store.pools import Sample, Task, ids_of, next_task
from ionrepo.loaders.store.profile_parts import Columns, Part, PoolRuns, fit_part
from ionrepo.loaders.store.rows import PROFILE_TABLES, delete_rows, delete_unused_pools
from ionrepo.schema.connection.connections import Scan
from ionrepo.schema.connection.scan import read_arrow
from ionrepo.schema.connection.session import Connection, column, statement, writing
from ionrepo.schema.runtime.workers import Progress, Workers
from ionrepo.science.amounts.group_names import lead_accessions
from ionrepo.science.arrays.codes import as_lists, encode

_PART_PEPTIDES = 300_000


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
    runs = PoolRuns(ids, sample, served_ids, sorted({"", *channels}), task.stored_id)
    totals, names = np.zeros((len(samples), len(runs.channels))), pa.array(runs.channels)
    for amounts, responses, own_totals in scan.map("Profile amounts", fit_part, _parts(db, runs), runs):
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


def _parts(db: Connection, runs: PoolRuns) -> list[Part]:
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
    return [Part(found["group_id"].to_numpy()[own], lead[own], lead_ids) for own in chosen]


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
