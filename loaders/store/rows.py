"""A batch as the rows of the stored tables, and taking them out again. `run_ids` has 0 for runs to leave out."""

from typing import Any

import numpy as np
import pyarrow as pa
from psycopg import sql

from ionrepo.loaders.derived.amounts import Amounts
from ionrepo.loaders.derived.quality import Quality
from ionrepo.loaders.runs.batch import CONFIDENCE, KINDS, MEASURED, Batch, Fragments, Precursors
from ionrepo.loaders.store.copying import copy_columns, copy_records, stage
from ionrepo.schema.connection.session import Connection, column
from ionrepo.science.arrays.codes import as_lists, decode
from ionrepo.science.retention.alignment import Alignment

_SCALARS = (*MEASURED, *CONFIDENCE, "q_value", "quantity", "fragment_sum", "unfragmented_sum")
AMOUNT_TABLES = ("peptide_amount", "protein_amount")
PROFILE_TABLES = ("profile_amount", "profile_total")


def write_measurements(
    db: Connection,
    batch: Batch,
    run_ids: np.ndarray,
    precursor_ids: np.ndarray,
    set_ids: np.ndarray,
    ion_ids: np.ndarray,
) -> None:
    rows = batch.precursors
    run_id, is_target = run_ids[rows["run"]], rows.is_target
    columns: dict[str, Any] = {
        "precursor_id": precursor_ids,
        "run_id": run_id,
        **{name: rows[name] for name in _SCALARS},
    }
    columns |= set_columns(rows.columns, set_ids) | fragment_arrays(batch.fragments, ion_ids, len(rows))
    table = pa.table({name: pa.array(values, from_pandas=True) for name, values in columns.items()})
    # In the index's order, so that it is passed through once, and a precursor's rows share their pages.
    own = np.flatnonzero(is_target & (run_id > 0))
    targets = table.take(own[np.argsort(precursor_ids[own], kind="stable")])
    copy_columns(db, "observation", dict(zip(columns, targets.columns, strict=True)))
    if (own := np.flatnonzero(~is_target & (run_id > 0))).size:
        side = {name: table[name].take(own) for name in columns if name != "listed_set_id"}
        side |= {"is_decoy": rows["is_decoy"][own], "kind": pa.array(KINDS).take(rows["kind"][own])}
        copy_columns(db, "side_observation", side | {"detail": decode(rows["detail"][own], batch.details)})


def add_confidence(db: Connection, rows: Precursors, run_ids: np.ndarray, precursor_ids: np.ndarray) -> None:
    """Fill the q-values, scores and tools' quantities of stored targets and decoys from these rows."""
    added = (*CONFIDENCE, "precursor_quantity")
    keys = {"precursor_id": precursor_ids, "run_id": run_ids[rows["run"]]}
    stage(db, "added", keys | {name: rows[name] for name in ("is_decoy", *added)})
    changes, same = (
        ", ".join(f"{name} = n.{name}" for name in added),
        "(n.precursor_id, n.run_id) = (o.precursor_id, o.run_id)",
    )
    db.execute(
        f"""ANALYZE added;
            UPDATE observation o SET {changes} FROM added n WHERE {same} AND NOT n.is_decoy;
            UPDATE side_observation o SET {changes} FROM added n WHERE {same} AND n.is_decoy AND o.is_decoy"""
    )


def set_columns(rows: dict[str, np.ndarray], set_ids: np.ndarray) -> dict[str, pa.Array]:
    """The proteins that count, and the search's own where a FASTA replaced them."""
    proteins, listed = rows["proteins"], rows.get("listed", rows["proteins"])
    return {
        "protein_set_id": pa.array(set_ids[proteins], mask=proteins < 0),
        "listed_set_id": pa.array(set_ids[listed], mask=listed == proteins),
    }


def fragment_arrays(fragments: Fragments, ion_ids: np.ndarray, n_parents: int) -> dict[str, pa.Array]:
    """In the order of the ions' names, so that equal fragment sets are equal arrays."""
    flat = {
        "ion_ids": np.append(ion_ids, 0).astype(np.int16)[fragments.ion],
        "intensities": fragments.intensity,
        "mzs": fragments.mz,
    }
    return {name: as_lists(fragments.parent, pa.array(own, from_pandas=True), n_parents) for name, own in flat.items()}


def write_amounts(
    db: Connection,
    amounts: Amounts,
    run_ids: np.ndarray,
    channels: pa.Array,
    form_ids: np.ndarray,
    group_ids: np.ndarray,
) -> None:
    for table, rows in zip(AMOUNT_TABLES, (amounts.peptides, amounts.proteins), strict=True):
        own = np.flatnonzero(run_ids[rows["run"]])
        own = own[np.argsort(group_ids[rows["group"][own]], kind="stable")]
        columns: dict[str, Any] = {name: values[own] for name, values in rows.items()}
        columns |= {"run_id": run_ids[columns.pop("run")], "group_id": group_ids[columns.pop("group")]}
        columns["channel"] = channels.take(columns["channel"])
        if "peptide" in columns:
            columns["peptidoform_id"] = form_ids[columns.pop("peptide")]
        copy_columns(db, table, columns)


def write_quality(
    db: Connection, runs: list[tuple[int, Quality, list[str]]], precursor_ids: np.ndarray, group_ids: np.ndarray
) -> None:
    """For each run's id, quality and flags of its search criteria."""
    copy_records(
        db, "chromatography", [{"run_id": id_, **own.chromatography, "flags": flags} for id_, own, flags in runs]
    )
    profiles = [
        {"run_id": id_, **own.metrics, "panel_precursor_ids": precursor_ids[own.panel_rows].tolist()}
        | {"panel_group_ids": group_ids[own.panel_groups].tolist()}
        for id_, own, _ in runs
    ]
    copy_records(db, "run_profile", profiles)


def write_alignments(db: Connection, alignments: dict[int, Alignment | None]) -> None:
    records = [
        {
            "run_id": run_id,
            "method": own.method,
            "scale": own.scale,
            "n_anchors": int(own.n_anchors),
            "knots": own.knots.tolist(),
        }
        | {name: float(getattr(own, name)) for name in ("residual", "start_min", "step_min")}
        for run_id, own in alignments.items()
        if own
    ]
    copy_records(db, "alignment", records)


def write_claims(db: Connection, owner: str, ids: list[int], claim_ids: list[np.ndarray]) -> None:
    """Record which claims each run or library makes. `owner` is run_id or library_id."""
    lists = pa.array(list(map(np.sort, claim_ids)), pa.list_(pa.int32()))
    copy_columns(db, "claim_list", {owner: ids, "claim_ids": lists})


def delete_rows(db: Connection, run_ids: list[int], *tables: str) -> None:
    for table in tables:
        db.execute(f"DELETE FROM {table} WHERE run_id = ANY(%s)", [run_ids])


def delete_runs(db: Connection, run_ids: list[int]) -> None:
    delete_rows(db, run_ids, "observation", "side_observation", *AMOUNT_TABLES, *PROFILE_TABLES)
    db.execute("DELETE FROM run WHERE id = ANY(%s)", [run_ids])
    delete_unused_pools(db)


def delete_unused_pools(db: Connection) -> None:
    db.execute("DELETE FROM profile_pool WHERE id NOT IN (SELECT coalesce(pool_id, 0) FROM profile_total)")


def delete_libraries(db: Connection, library_ids: list[int]) -> None:
    db.execute("DELETE FROM reference_spectrum WHERE library_id = ANY(%s)", [library_ids])
    db.execute("DELETE FROM library WHERE id = ANY(%s)", [library_ids])


def update_statistics(db: Connection, *, vacuum: bool = False) -> None:
    """The embedded server stops before autovacuum would look, and plans need to know the tables' sizes."""
    if vacuum:  # so that the next refresh reuses the room that this one freed
        db.execute(f"VACUUM (SKIP_LOCKED) {', '.join(AMOUNT_TABLES + PROFILE_TABLES)}")
    grown = column(
        db,
        """SELECT relname FROM pg_class
           WHERE relnamespace = 'ionrepo_store'::regnamespace AND relkind = 'r'
             AND pg_relation_size(oid) > 1.1 * relpages * current_setting('block_size')::int""",
    )
    for table in grown:
        names = column(
            db,
            """SELECT attname FROM pg_attribute JOIN pg_type t ON t.oid = atttypid
               WHERE attrelid = %s::regclass AND attnum > 0
                 AND typname IN ('int2', 'int4', 'text', 'varchar', 'bool')""",
            [table],
        )  # nothing is looked up by a measurement, and arrays are slow to analyze
        columns = sql.SQL(", ").join(map(sql.Identifier, names))
        db.execute(sql.SQL("ANALYZE (SKIP_LOCKED) {} ({})").format(sql.Identifier(table), columns))
