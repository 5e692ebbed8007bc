"""Which stored values are outliers among their replicates?"""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from ionrepo.queries.arrays import arrays
from ionrepo.queries.frames import frame
from ionrepo.queries.replicates import replicates
from ionrepo.schema.session import Connection
from ionrepo.science.outliers import spectrum_outliers, time_outliers

Flag = tuple[int, int, int, str, str, float]  # precursor, run, ion, kind, reason, score

_BATCH_OBSERVATIONS = 100_000


def find_outliers(db: Connection, min_runs: int, progress: Callable[[str, int, int], None]) -> Iterator[list[Flag]]:
    """Batch by batch, each value against all stored replicates."""
    counted = arrays(
        db,
        "precursor_id n",
        "SELECT precursor_id, count(*) AS n FROM observation GROUP BY 1 HAVING count(*) >= %s",
        [min_runs],
    )
    order = np.argsort(counted["precursor_id"])
    batch_of = np.cumsum(counted["n"][order]) // _BATCH_OBSERVATIONS
    batches = np.split(counted["precursor_id"][order], np.flatnonzero(np.diff(batch_of)) + 1)
    # Instruments and search programs differ in their spectra, and that is no fault.
    sources = db.execute(
        "SELECT array_agg(id) FROM run GROUP BY software, instrument HAVING count(*) >= %s", [min_runs]
    ).fetchall()
    for done, batch in enumerate(batches):
        progress("Looking for outliers", done, len(batches))
        yield list(_of_times(db, batch.tolist(), min_runs))
        for (run_ids,) in sources:
            yield list(_of_spectra(db, batch.tolist(), run_ids, min_runs))


def _of_times(db: Connection, precursor_ids: list[int], min_runs: int) -> Iterator[Flag]:
    query = "SELECT * FROM timed_observation WHERE precursor_id = ANY(%s)"
    precursor, run, rt_std = arrays(db, "precursor_id run_id rt_std", query, [precursor_ids]).values()
    for place, shift, z in zip(*time_outliers(precursor, run, rt_std, min_runs), strict=True):
        reason = f"elutes {abs(shift):.1f} rt_std {'later' if shift > 0 else 'earlier'} than in other runs"
        yield int(precursor[place]), int(run[place]), 0, "retention_time", reason, float(z)


def _of_spectra(db: Connection, precursor_ids: list[int], run_ids: list[int], min_runs: int) -> Iterator[Flag]:
    for own in replicates(db, precursor_ids, run_ids, curated=False):
        if len(own.run_ids) < min_runs:
            continue
        found = spectrum_outliers(own.spectra, min_runs)
        for row, ion, fold, z in found.fragments:
            reason = f"{fold:.1f} times as intense as its sister fragments predict"
            yield own.precursor_id, int(own.run_ids[row]), int(own.ion_ids[ion]), "fragment", reason, z
        for row, similarity in found.spectra:
            reason = f"fits no pattern of the other runs: its best dot product is {similarity:.2f}"
            yield own.precursor_id, int(own.run_ids[row]), 0, "spectrum", reason, similarity


def stored_flags(db: Connection, run_ids: list[int], flag_ids: list[int] | None = None) -> pd.DataFrame:
    return frame(
        db,
        """SELECT * FROM ionrepo.flags
           WHERE run_id = ANY(%(runs)s) AND (%(ids)s::int[] IS NULL OR flag_id = ANY(%(ids)s))
           ORDER BY run COLLATE "C", peptidoform COLLATE "C", charge, channel, kind, ion""",
        {"runs": run_ids, "ids": flag_ids},
    )
