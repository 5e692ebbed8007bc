"""The stored observations as arrays, a batch of precursors at a time: what every scan of the repository reads."""

import numpy as np
import pandas as pd

from ionrepo.schema.connection.scan import as_array, read_arrow
from ionrepo.schema.connection.session import Connection, column
from ionrepo.science.ions.observations import Observations

# What can be read: all that was measured, what pooled answers rest on, and decoys.
MEASURED, CURATED = "timed_observation", "curated_observation"
DECOYS = "(SELECT * FROM side_observation WHERE is_decoy AND kind = 'intact')"
BATCH_OBSERVATIONS = 40_000
_PEAK_COLUMNS = {"ion_ids": "ion_id", "intensities": "intensity", "mzs": "mz"}
_SCALES = 'SELECT DISTINCT scale COLLATE "C" FROM alignment ORDER BY 1'
_COMPUTED = {
    "is_dda": "run_id IN (SELECT id FROM run WHERE acquisition = 'DDA') AS is_dda",
    "scale_number": f'coalesce(array_position(ARRAY({_SCALES}), rt_scale COLLATE "C"), 0) AS scale_number',
}
_FEW_RUNS = 32  # with more, the index is not searched for each pair of precursor and run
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
    """The runs' precursors, in batches of about `size` observations; each precursor counts for `overhead` more.

    `order` is on the columns of `named_precursor`. Precursors that it does not tell apart share a batch.
    """
    found = db.execute(
        f"""SELECT string_agg(int4send(precursor_id), '' ORDER BY total) FROM (
                SELECT precursor_id, sum(n + %s) OVER (ORDER BY {order})::bigint AS total
                FROM (SELECT precursor_id, count(*)::int AS n FROM {source} o
                      WHERE run_id = ANY(%s) GROUP BY 1 HAVING count(*) >= %s) counted
                JOIN named_precursor USING (precursor_id)) running
            GROUP BY total / %s ORDER BY min(total)""",
        [overhead, run_ids, min_runs, size or BATCH_OBSERVATIONS],
        binary=True,
    )
    return [np.frombuffer(ids, ">i4").astype(np.int32) for (ids,) in found]


def read_observations(
    db: Connection, precursor_ids: np.ndarray | list[int], run_ids: list[int], *columns: str, source: str = CURATED
) -> Observations:
    """With these further columns, in the order of precursor and run: no sum depends on how they were read."""
    columns = tuple(_COMPUTED.get(name, name) for name in columns)
    table = read_arrow(
        db,
        f"""SELECT {", ".join(["precursor_id", "run_id", "ion_ids", "intensities", *columns])} FROM {source} o
            WHERE precursor_id = ANY(%s::int[]) AND run_id{" + 0" * (len(run_ids) > _FEW_RUNS)} = ANY(%s::int[])""",
        [as_array(np.unique(precursor_ids)), run_ids],
    ).sort_by([("precursor_id", "ascending"), ("run_id", "ascending")])
    read = {name: own.combine_chunks() for name, own in zip(table.column_names, table.columns, strict=True)}
    peaks = {name: read.pop(lists) for lists, name in _PEAK_COLUMNS.items() if lists in read}

    def numbers(values: np.ndarray) -> np.ndarray:
        return values.astype(float) if values.dtype == np.float32 else values

    return Observations(
        {name: numbers(own.to_numpy(zero_copy_only=False)) for name, own in read.items()},
        {name: numbers(own.flatten().to_numpy(zero_copy_only=False)) for name, own in peaks.items()},
        peaks["ion_id"].value_lengths().to_numpy(),
    )


def scale_names(db: Connection) -> np.ndarray:
    """The names of the time scales, by `scale_number`. That of 0, no scale, is empty."""
    return np.array(["", *column(db, _SCALES)], object)


def open_runs(db: Connection) -> list[int]:
    """The runs whose search would have reported any fragment that it found."""
    return column(db, "SELECT id FROM run WHERE software = ANY(%s)", [_OPEN_SEARCHES])


def ion_table(db: Connection) -> pd.DataFrame:
    """All ions, by their ids and in the order of their names."""
    query = 'SELECT id, name, ordinal, loss IS NOT NULL AS is_loss FROM ion ORDER BY name COLLATE "C"'
    return read_arrow(db, query).to_pandas().set_index("id")
