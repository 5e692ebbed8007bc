"""Keeping the profile amounts in step with the runs. `pools` finds what is due, and `profile_parts` computes it."""

import numpy as np
import pyarrow as pa

from ionrepo.loaders.store.copying import copy_columns, insert_row
from ionrepo.loaders.store.pools import Pool, PoolTask, borrowing_tasks, has_older_responses, run_ids_of, study_tasks
from ionrepo.loaders.store.profile_parts import Columns, PoolRuns, fit_part, split_into_parts
from ionrepo.loaders.store.rows import PROFILE_TABLES, delete_rows, delete_unused_pools
from ionrepo.loaders.store.units import Unit, standard_of_unit
from ionrepo.schema import outdated
from ionrepo.schema.connection.parallel import Scan
from ionrepo.schema.connection.session import Connection, column, sql_file
from ionrepo.science.arrays.codes import as_lists


def update_profiles(scan: Scan, study_id: int, *, must_learn: bool) -> None:
    """Compute a study's profile amounts where they are out of step. The caller must hold the write lock alone.

    Unless it `must_learn`, a large study may serve new runs from its stored responses, which are then marked.
    """
    db = scan.db
    for task in study_tasks(db, study_id, must_learn=must_learn):
        _carry_out(scan, task)
    delete_unused_pools(db)
    outdated.clear(db, outdated.RESPONSES, study_id)
    if has_older_responses(db, study_id):
        outdated.mark_kinds(db, [outdated.RESPONSES], column(db, "SELECT id FROM run WHERE study_id = %s", [study_id]))


def update_borrowed_profiles(scan: Scan) -> None:
    """Compute the profile amounts of lone units where they are out of step. The caller must write alone."""
    tasks = borrowing_tasks(scan.db)
    for task in tasks:
        _carry_out(scan, task)
    if tasks:
        delete_unused_pools(scan.db)


def _carry_out(scan: Scan, task: PoolTask) -> None:
    db = scan.db
    pool = task.pool
    served_ids = run_ids_of(task.units)
    delete_rows(db, served_ids, *PROFILE_TABLES)
    if pool is None:
        # A row without a pool or a total records that the run has been seen to.
        copy_columns(db, "profile_total", {"run_id": served_ids, "channel": [""] * len(served_ids)})
        return

    if task.stored_pool_id is None:
        pool_id = _store_pool_anew(db, pool)
        runs = _pool_runs(db, pool.teachers(), task)
    else:
        pool_id = task.stored_pool_id
        runs = _pool_runs(db, task.units, task)
    channels = pa.array(runs.channels)
    totals = np.zeros((runs.n_units, len(channels)))
    for fitted in scan.map("Profile amounts", fit_part, split_into_parts(db, runs), runs):
        totals += fitted.totals
        copy_columns(db, "profile_amount", _with_channel_names(fitted.amounts, channels))
        if fitted.responses and pool.is_large:
            _write_responses(db, fitted.responses, channels, pool_id)
    _write_totals(db, totals, runs, pool_id)
    _scale_to_standards(db, task.units)


def _store_pool_anew(db: Connection, pool: Pool) -> int:
    """Replace the pool's row, and with it any stored responses. Return its new id."""
    db.execute("DELETE FROM profile_pool WHERE name = %s", [pool.name])
    return insert_row(db, "profile_pool", {"name": pool.name, "source": pool.source, "run_ids": pool.run_ids})


def _pool_runs(db: Connection, units_to_read: list[Unit], task: PoolTask) -> PoolRuns:
    run_ids = [run["id"] for unit in units_to_read for run in unit]
    channels = column(db, "SELECT DISTINCT channel FROM protein_amount WHERE run_id = ANY(%s)", [run_ids])
    return PoolRuns(
        ids=np.array(run_ids),
        unit=np.repeat(np.arange(len(units_to_read)), list(map(len, units_to_read))),
        n_units=len(units_to_read),
        served_ids=run_ids_of(task.units),
        channels=sorted({"", *channels}),
        stored_pool_id=task.stored_pool_id,
        is_borrowing=task.pool is not None and task.pool.source == "instrument",
    )


def _write_responses(db: Connection, responses: Columns, channels: pa.Array, pool_id: int) -> None:
    """Store a part's responses as a row per channel, with the peptides' values in parallel arrays."""
    lists = {
        name: as_lists(responses["channel_id"], pa.array(values), len(channels))
        for name, values in responses.items()
        if name != "channel_id"
    }
    copy_columns(db, "peptide_response", lists | {"channel": channels, "pool_id": [pool_id] * len(channels)})


def _write_totals(db: Connection, totals: np.ndarray, runs: PoolRuns, pool_id: int) -> None:
    """Store a row for each served run and each channel, with its unit's entry in `totals` (units x channels)."""
    served = np.flatnonzero(np.isin(runs.ids, runs.served_ids))
    run = np.repeat(served, len(runs.channels))
    channel = np.tile(np.arange(len(runs.channels)), len(served))
    total = totals[runs.unit[run], channel]
    columns = {
        "run_id": runs.ids[run],
        "pool_id": np.full(len(run), pool_id),
        "total": np.where(total > 0, total, np.nan),
        "channel": pa.array(runs.channels).take(channel),
    }
    copy_columns(db, "profile_total", columns)


def _with_channel_names(columns: Columns, channels: pa.Array) -> dict[str, np.ndarray | pa.Array]:
    others = {name: values for name, values in columns.items() if name != "channel_id"}
    return others | {"channel": channels.take(columns["channel_id"])}


def _scale_to_standards(db: Connection, units: list[Unit]) -> None:
    parameters = [
        {"runs": run_ids_of([unit]), "accession": standard.accession, "fmol": standard.fmol}
        for unit in units
        if (standard := standard_of_unit(unit))
    ]
    db.cursor().executemany(sql_file("ionrepo.loaders", "scale_to_standard"), parameters)
