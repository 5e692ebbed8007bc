"""The stored observations as arrays, a batch of precursors at a time: what every scan of the repository reads."""

import numpy as np
import pandas as pd
import pyarrow as pa

from ionrepo.schema.connection.bulk_reading import read_arrow, sql_array_text
from ionrepo.schema.connection.session import Connection, column
from ionrepo.science.ions.observations import Observations

# The sources that can be read.
MEASURED = "timed_observation"  # all that was measured
CURATED = "curated_observation"  # what pooled answers rest on
DECOYS = "(SELECT * FROM side_observation WHERE is_decoy AND kind = 'intact')"

BATCH_OBSERVATIONS = 40_000
_FEW_RUNS = 32  # with more, the index is not searched for each pair of precursor and run

# The columns that hold a list with an item for each peak, and what one item is called.
_PEAK_COLUMNS = {"ion_ids": "ion_id", "intensities": "intensity", "mzs": "mz"}
_SCALES = 'SELECT DISTINCT scale COLLATE "C" FROM alignment ORDER BY 1'
_COMPUTED_COLUMNS = {
    "is_dda": "run_id IN (SELECT id FROM run WHERE acquisition = 'DDA') AS is_dda",
    "scale_number": f'coalesce(array_position(ARRAY({_SCALES}), rt_scale COLLATE "C"), 0) AS scale_number',
}
# These report whatever they find. The others report a library's fragments, and say nothing of the rest.
_OPEN_SEARCHES = ["PLGS", "MaxQuant", "Sage", "plain", "ionrepo"]


def precursor_batches(
    db: Connection,
    run_ids: list[int],
    *,
    source: str = MEASURED,
    min_runs: int = 1,
    order: str = "precursor_id",
    size: int | None = None,
    overhead: int = 0,
) -> list[np.ndarray]:
    """Return the ids of the precursors that are in at least `min_runs` of the runs, in batches.

    A batch has about `size` observations, and each precursor counts for `overhead` more than it has. `order` is on the
    columns of `named_precursor`. Precursors that it does not tell apart share a batch.
    """
    batches = db.execute(
        f"""WITH counted AS (
                SELECT precursor_id, count(*)::int AS n_observations FROM {source} observation
                WHERE run_id = ANY(%(runs)s) GROUP BY 1 HAVING count(*) >= %(min_runs)s
            ), running AS (
                SELECT precursor_id, sum(n_observations + %(overhead)s) OVER (ORDER BY {order})::bigint AS total
                FROM counted JOIN named_precursor USING (precursor_id)
            )
            SELECT string_agg(int4send(precursor_id), '' ORDER BY total) FROM running
            GROUP BY total / %(size)s ORDER BY min(total)""",
        {"runs": run_ids, "min_runs": min_runs, "overhead": overhead, "size": size or BATCH_OBSERVATIONS},
        binary=True,
    )
    return [np.frombuffer(packed_ids, ">i4").astype(np.int32) for (packed_ids,) in batches]


def read_observations(
    db: Connection, precursor_ids: np.ndarray | list[int], run_ids: list[int], *columns: str, source: str = CURATED
) -> Observations:
    """Return a row for each precursor and run, with its peaks' ions and intensities and these further columns.

    A column is an SQL expression on the source, or `is_dda` or `scale_number`. The rows are in the order of precursor
    and run, so that no sum depends on how they were read.
    """
    selected = ["precursor_id", "run_id", "ion_ids", "intensities"]
    selected += [_COMPUTED_COLUMNS.get(name, name) for name in columns]
    run_id = "run_id + 0" if len(run_ids) > _FEW_RUNS else "run_id"  # the sum keeps it out of the index search
    table = read_arrow(
        db,
        f"""SELECT {", ".join(selected)} FROM {source} observation
            WHERE precursor_id = ANY(%s::int[]) AND {run_id} = ANY(%s::int[])""",
        [sql_array_text(np.unique(precursor_ids)), run_ids],
    ).sort_by([("precursor_id", "ascending"), ("run_id", "ascending")])
    by_row = {name: table[name].combine_chunks() for name in table.column_names}
    by_peak = {item: by_row.pop(name) for name, item in _PEAK_COLUMNS.items() if name in by_row}
    return Observations(
        rows={name: _as_numpy(values) for name, values in by_row.items()},
        peaks={name: _as_numpy(lists.flatten()) for name, lists in by_peak.items()},
        n_peaks=by_peak["ion_id"].value_lengths().to_numpy(),
    )


def _as_numpy(values: pa.Array) -> np.ndarray:
    """Return a column as an array, with its floats in double precision."""
    array = values.to_numpy(zero_copy_only=False)
    return array.astype(float) if array.dtype == np.float32 else array


def scale_names(db: Connection) -> np.ndarray:
    """Return the names of the time scales, indexed by `scale_number`. Number 0 is no scale, and has an empty name."""
    return np.array(["", *column(db, _SCALES)], object)


def open_search_run_ids(db: Connection, run_ids: list[int]) -> list[int]:
    """Return the ids of those of the runs whose search would have reported any fragment that it found."""
    return column(db, "SELECT id FROM run WHERE id = ANY(%s) AND software = ANY(%s)", [run_ids, _OPEN_SEARCHES])


def ion_table(db: Connection) -> pd.DataFrame:
    """Return every ion's `name`, `ordinal` and `is_loss`, indexed by id and in the order of their names."""
    query = 'SELECT id, name, ordinal, loss IS NOT NULL AS is_loss FROM ion ORDER BY name COLLATE "C"'
    return read_arrow(db, query).to_pandas().set_index("id")
