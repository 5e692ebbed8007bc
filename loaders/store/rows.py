"""Writing a batch as the rows of the stored tables, and deleting them again.

A batch holds codes, and the tables hold the database's keys. So the writers take arrays of ids that the codes index,
such as `run_ids`, which has 0 for the runs that are to be left out.
"""

from typing import Any, Literal, NamedTuple

import numpy as np
import pyarrow as pa
from psycopg import sql

from ionrepo.loaders.derived.amounts import Amounts
from ionrepo.loaders.derived.quality import Quality
from ionrepo.loaders.runs.batch import CONFIDENCE_COLUMNS, MATCH_KINDS, MEASURED_COLUMNS, Batch, Fragments, Precursors
from ionrepo.loaders.store.copying import copy_columns, copy_records, stage
from ionrepo.schema.connection.session import Connection, column
from ionrepo.schema.outdated import AMOUNTS, clear_for_runs, mark
from ionrepo.science.arrays.codes import as_lists, decode
from ionrepo.science.retention.alignment import Alignment

AMOUNT_TABLES = ("peptide_amount", "protein_amount")
PROFILE_TABLES = ("profile_amount", "profile_total")
_NUMBER_COLUMNS = (*MEASURED_COLUMNS, *CONFIDENCE_COLUMNS, "q_value", "quantity", "fragment_sum", "unfragmented_sum")

# Those that are a tenth larger than when they were last analyzed.
_GROWN_TABLES = """
    SELECT relname
    FROM pg_class
    WHERE relnamespace = 'ionrepo_store'::regnamespace
        AND relkind = 'r'
        AND pg_relation_size(oid) > 1.1 * relpages * current_setting('block_size')::int"""
# Nothing is looked up by a measurement, and arrays are slow to analyze.
_COLUMNS_TO_ANALYZE = """
    SELECT attname
    FROM pg_attribute
    JOIN pg_type ON pg_type.oid = atttypid
    WHERE attrelid = %s::regclass
        AND attnum > 0
        AND typname IN ('int2', 'int4', 'text', 'varchar', 'bool')"""


class RunQuality(NamedTuple):
    """What `write_quality` stores of one run."""

    run_id: int
    quality: Quality
    criteria_flags: list[str]  # what is doubtful about its search criteria


def write_measurements(
    db: Connection,
    batch: Batch,
    *,
    run_ids: np.ndarray,
    precursor_ids: np.ndarray,
    set_ids: np.ndarray,
    ion_ids: np.ndarray,
) -> None:
    """Store the batch's targets in observation, and its decoys and side matches in side_observation.

    `precursor_ids` has an entry for each row of its precursors.
    """
    rows = batch.precursors
    run_id = run_ids[rows["run"]]
    columns: dict[str, Any] = {"precursor_id": precursor_ids, "run_id": run_id}
    columns |= {name: rows[name] for name in _NUMBER_COLUMNS}
    columns |= protein_set_columns(rows, set_ids)
    columns |= fragment_arrays(batch.fragments, ion_ids, len(rows))
    table = pa.table({name: pa.array(values, from_pandas=True) for name, values in columns.items()})

    # In the index's order, so that it is passed through once, and a precursor's rows share their pages.
    targets = np.flatnonzero(rows.is_target & (run_id > 0))
    targets = targets[np.argsort(precursor_ids[targets], kind="stable")]
    copy_columns(db, "observation", {name: table[name].take(targets) for name in columns})

    others = np.flatnonzero(~rows.is_target & (run_id > 0))
    if others.size:
        side_columns = {name: table[name].take(others) for name in columns if name != "listed_set_id"}
        side_columns["is_decoy"] = rows["is_decoy"][others]
        side_columns["kind"] = pa.array(MATCH_KINDS).take(rows["kind"][others])
        side_columns["detail"] = decode(rows["detail"][others], batch.details)
        copy_columns(db, "side_observation", side_columns)


def add_confidence(db: Connection, rows: Precursors, run_ids: np.ndarray, precursor_ids: np.ndarray) -> None:
    """Fill in the q-values, scores and tools' quantities of stored targets and decoys from these rows."""
    added_columns = (*CONFIDENCE_COLUMNS, "precursor_quantity")
    key_columns = {"precursor_id": precursor_ids, "run_id": run_ids[rows["run"]], "is_decoy": rows["is_decoy"]}
    stage(db, "added", key_columns | {name: rows[name] for name in added_columns})
    assignments = ", ".join(f"{name} = added.{name}" for name in added_columns)
    is_same = "(added.precursor_id, added.run_id) = (stored.precursor_id, stored.run_id)"
    db.execute(
        f"""ANALYZE added;
            UPDATE observation AS stored SET {assignments}
            FROM added
            WHERE {is_same} AND NOT added.is_decoy;
            UPDATE side_observation AS stored SET {assignments}
            FROM added
            WHERE {is_same} AND added.is_decoy AND stored.is_decoy"""
    )


def protein_set_columns(precursors: Precursors, set_ids: np.ndarray) -> dict[str, pa.Array]:
    """Return `protein_set_id` and `listed_set_id` for some precursors.

    The first stands for the proteins that count. The second has the search's own where a FASTA replaced them.
    """
    proteins = precursors["proteins"]
    listed = precursors.listed_proteins
    return {
        "protein_set_id": pa.array(set_ids[proteins], mask=proteins < 0),
        "listed_set_id": pa.array(set_ids[listed], mask=listed == proteins),
    }


def fragment_arrays(fragments: Fragments, ion_ids: np.ndarray, n_parents: int) -> dict[str, pa.Array]:
    """Return the columns `ion_ids`, `intensities` and `mzs`, each with a list per precursor.

    The lists stay in the order of the ions' names, so that equal fragment sets are equal arrays.
    """
    flat_columns = {
        "ion_ids": np.append(ion_ids, 0).astype(np.int16)[fragments.ion],  # an unnamed ion has the id 0
        "intensities": fragments.intensity,
        "mzs": fragments.mz,
    }
    return {
        name: as_lists(fragments.parent, pa.array(values, from_pandas=True), n_parents)
        for name, values in flat_columns.items()
    }


def write_amounts(
    db: Connection,
    amounts: Amounts,
    *,
    run_ids: np.ndarray,
    channels: pa.Array,
    peptidoform_ids: np.ndarray,
    group_ids: np.ndarray,
) -> None:
    """Store the rows of peptide_amount and protein_amount, in the order of their groups' ids."""
    for table, rows in (("peptide_amount", amounts.peptides), ("protein_amount", amounts.proteins)):
        written = np.flatnonzero(run_ids[rows["run"]])
        written = written[np.argsort(group_ids[rows["group"][written]], kind="stable")]
        columns: dict[str, Any] = {name: values[written] for name, values in rows.items()}
        columns["run_id"] = run_ids[columns.pop("run")]
        columns["group_id"] = group_ids[columns.pop("group")]
        columns["channel"] = channels.take(columns["channel"])
        if "peptide" in columns:
            columns["peptidoform_id"] = peptidoform_ids[columns.pop("peptide")]
        copy_columns(db, table, columns)


def write_quality(db: Connection, runs: list[RunQuality], target_ids: np.ndarray, group_ids: np.ndarray) -> None:
    """Store the runs' rows of chromatography and run_profile. `target_ids` has the precursor id of each target row."""
    chromatography = [{"run_id": run.run_id, **run.quality.chromatography, "flags": run.criteria_flags} for run in runs]
    copy_records(db, "chromatography", chromatography)
    profiles = [
        {
            "run_id": run.run_id,
            **run.quality.metrics,
            "panel_precursor_ids": target_ids[run.quality.panel_rows].tolist(),
            "panel_group_ids": group_ids[run.quality.panel_groups].tolist(),
        }
        for run in runs
    ]
    copy_records(db, "run_profile", profiles)


def write_alignments(db: Connection, alignments: dict[int, Alignment | None]) -> None:
    """Store the alignments, which are given by their runs' ids. A run without one gets no row."""
    records = [
        {
            "run_id": run_id,
            "method": alignment.method,
            "scale": alignment.scale,
            "n_anchors": int(alignment.n_anchors),
            "knots": alignment.knots.tolist(),
            "residual": float(alignment.residual),
            "start_min": float(alignment.start_min),
            "step_min": float(alignment.step_min),
        }
        for run_id, alignment in alignments.items()
        if alignment
    ]
    copy_records(db, "alignment", records)


def write_claims(
    db: Connection, owner_column: Literal["run_id", "library_id"], owner_ids: list[int], claim_ids: list[np.ndarray]
) -> None:
    """Record which claims (names for its proteins) each of some runs or libraries makes."""
    lists = pa.array([np.sort(ids) for ids in claim_ids], pa.list_(pa.int32()))
    copy_columns(db, "claim_list", {owner_column: owner_ids, "claim_ids": lists})


def delete_rows(db: Connection, run_ids: list[int], *tables: str) -> None:
    """Delete these runs' rows from the tables."""
    for table in tables:
        db.execute(f"DELETE FROM {table} WHERE run_id = ANY(%s)", [run_ids])


def delete_runs(db: Connection, run_ids: list[int]) -> None:
    """Delete the runs with all their rows. The big tables have no foreign keys, so no cascade reaches them."""
    mark(db, "membership", "claims", run_ids=run_ids)
    clear_for_runs(db, AMOUNTS, run_ids)
    delete_rows(db, run_ids, "observation", "side_observation", *AMOUNT_TABLES, *PROFILE_TABLES)
    db.execute("DELETE FROM run WHERE id = ANY(%s)", [run_ids])
    delete_unused_pools(db)


def delete_unused_pools(db: Connection) -> None:
    """Delete the pools from which no run has its profile amounts."""
    db.execute("DELETE FROM profile_pool WHERE id NOT IN (SELECT coalesce(pool_id, 0) FROM profile_total)")


def delete_libraries(db: Connection, library_ids: list[int]) -> None:
    """Delete the libraries with their spectra."""
    mark(db, "claims")
    db.execute("DELETE FROM reference_spectrum WHERE library_id = ANY(%s)", [library_ids])
    db.execute("DELETE FROM library WHERE id = ANY(%s)", [library_ids])


def update_statistics(db: Connection, *, vacuum: bool = False) -> None:
    """Analyze the tables that have grown, as the planner needs their sizes.

    The embedded server stops before autovacuum would do it. With `vacuum`, the room that a refresh has freed is made
    ready for the next one.
    """
    if vacuum:
        db.execute(f"VACUUM (SKIP_LOCKED) {', '.join(AMOUNT_TABLES + PROFILE_TABLES)}")
    for table in column(db, _GROWN_TABLES):
        columns = sql.SQL(", ").join(map(sql.Identifier, column(db, _COLUMNS_TO_ANALYZE, [table])))
        db.execute(sql.SQL("ANALYZE (SKIP_LOCKED) {} ({})").format(sql.Identifier(table), columns))
