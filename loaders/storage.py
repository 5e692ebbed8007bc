"""Writing a run's rows, and taking them out again. Callers hold the write lock."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from psycopg import sql
from psycopg.types.json import Jsonb

from ionrepo.loaders.assembly import Measurements
from ionrepo.loaders.copying import Encoded, encode
from ionrepo.loaders.dictionaries import Dictionaries
from ionrepo.loaders.fragments import Fragments
from ionrepo.loaders.profile import Profile
from ionrepo.loaders.quantities import Quantities
from ionrepo.schema.session import Connection, column

_SCALARS = (
    *("precursor_mz", "rt_min", "ms1_intensity", "q_value", "quantity", "fragment_sum", "unfragmented_sum"),
    *("fwhm_min", "peak_width_min", "ion_mobility", "mass_error_ppm", "precursor_quantity"),
)
AMOUNT_TABLES = ("peptide_amount", "protein_amount")


def insert_row(db: Connection, table: str, values: dict[str, Any], returning: str = "NULL") -> Any:
    command = sql.SQL("INSERT INTO {} ({}) VALUES ({}) RETURNING {}").format(
        sql.Identifier(table),
        sql.SQL(", ").join(map(sql.Identifier, values)),
        sql.SQL(", ").join(sql.Placeholder() * len(values)),
        sql.SQL(returning),
    )
    return next(db.execute(command, _parameters(values)))[0]


def update_row(db: Connection, table: str, row_id: int, values: dict[str, Any]) -> None:
    changes = sql.SQL(", ").join(sql.SQL("{} = %s").format(sql.Identifier(name)) for name in values)
    command = sql.SQL("UPDATE {} SET {} WHERE id = %s").format(sql.Identifier(table), changes)
    db.execute(command, [*_parameters(values), row_id])


def _parameters(values: dict[str, Any]) -> list[Any]:
    return [Jsonb(value) if isinstance(value, dict) else value for value in values.values()]


def encode_measurements(db: Connection, keys: Dictionaries, run_id: int, measured: Measurements) -> list[Encoded]:
    keys.annotate(measured.annotations)
    table, is_target = measured.precursors, measured.is_target
    columns: dict[str, Any] = {
        "precursor_id": keys.precursors(table),
        "run_id": np.full(len(table), run_id),
        "protein_set_id": keys.protein_sets(table["proteins"]),
        **{name: table[name].to_numpy() for name in _SCALARS},
        **fragment_arrays(keys, measured.fragments, len(table)),
    }
    rows = pa.table({name: pa.array(values, from_pandas=True) for name, values in columns.items()})
    # In the index's order, so that it is passed through once.
    targets = rows.take(np.flatnonzero(is_target)[np.argsort(columns["precursor_id"][is_target])])
    encoded = [encode(db, "observation", dict(zip(columns, targets.columns, strict=True)))]
    if not is_target.all():
        side = dict(zip(columns, rows.filter(~is_target).columns, strict=True))
        marks = {name: table.loc[~is_target, name] for name in ("is_decoy", "kind", "detail")}
        encoded.append(encode(db, "side_observation", side | marks))
    return encoded


def fragment_arrays(keys: Dictionaries, fragments: Fragments, n_parents: int) -> dict[str, pa.Array]:
    """In the order of the ions' names, so that equal fragment sets are equal arrays."""
    offsets = pa.array(np.searchsorted(fragments.parent, np.arange(n_parents + 1)), pa.int32())
    flat = {
        "ion_ids": np.append(keys.ions(fragments.names), 0)[fragments.ion],
        "intensities": fragments.intensity,
        "mzs": fragments.mz,
    }
    return {
        name: pa.ListArray.from_arrays(offsets, pa.array(values, from_pandas=True)) for name, values in flat.items()
    }


def encode_quantities(db: Connection, keys: Dictionaries, run_id: int, quantities: Quantities) -> list[Encoded]:
    def keyed(table: pd.DataFrame) -> dict[str, Any]:
        values = {name: own.array for name, own in table.items() if name not in ("group", "peptidoform")}
        return {"run_id": np.full(len(table), run_id), "group_id": keys.protein_sets(table["group"]), **values}

    peptidoform_ids = keys.peptidoforms(quantities.peptides["peptidoform"].tolist())
    return [
        encode(db, "peptide_amount", keyed(quantities.peptides) | {"peptidoform_id": peptidoform_ids}),
        encode(db, "protein_amount", keyed(quantities.proteins)),
    ]


def write_profile(db: Connection, keys: Dictionaries, run_id: int, profile: Profile) -> None:
    panels = {
        "panel_precursor_ids": keys.precursors(profile.precursors).tolist(),
        "panel_group_ids": keys.protein_sets(profile.groups).astype(int).tolist(),
    }
    insert_row(db, "run_profile", {"run_id": run_id, **profile.metrics, **panels})


def delete_runs(db: Connection, run_ids: list[int]) -> None:
    for table in ("observation", "side_observation", *AMOUNT_TABLES):
        db.execute(f"DELETE FROM {table} WHERE run_id = ANY(%s)", [run_ids])
    db.execute("DELETE FROM run WHERE id = ANY(%s)", [run_ids])


def delete_libraries(db: Connection, library_ids: list[int]) -> None:
    db.execute("DELETE FROM reference_spectrum WHERE library_id = ANY(%s)", [library_ids])
    db.execute("DELETE FROM library WHERE id = ANY(%s)", [library_ids])


def update_statistics(db: Connection) -> None:
    """The embedded server stops before autovacuum would look, and plans need to know the tables' sizes."""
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
