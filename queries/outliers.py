"""Which stored values are outliers among their replicates?"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ionrepo.queries.frames import frame
from ionrepo.queries.observations import MEASURED, open_runs, precursor_batches, read_observations
from ionrepo.schema.connections import Scan
from ionrepo.schema.session import Connection, column
from ionrepo.science.observations import Observations, Replicates, stacks
from ionrepo.science.outliers import spectrum_outliers, time_outliers

Flag = tuple[int, int, int, str, str, float]  # precursor, run, ion, kind, reason, score

_BATCH_OBSERVATIONS = 100_000  # a run's spread of times is taken from its share of these


def find_outliers(scan: Scan, min_runs: int) -> Iterator[list[Flag]]:
    """Batch by batch, each value against all stored replicates."""
    run_ids = column(scan.db, "SELECT id FROM run")
    # Instruments and search programs differ in their spectra, and that is no fault.
    sources = column(
        scan.db, "SELECT array_agg(id) FROM run GROUP BY software, instrument HAVING count(*) >= %s", [min_runs]
    )
    batches = precursor_batches(scan.db, run_ids, min_runs=min_runs, size=_BATCH_OBSERVATIONS)
    return scan.map("Looking for outliers", _of_batch, batches, run_ids, sources, min_runs)


def _of_batch(
    db: Connection, precursor_ids: np.ndarray, run_ids: list[int], sources: list[list[int]], min_runs: int
) -> list[Flag]:
    found, open_run_ids = read_observations(db, precursor_ids, run_ids, "rt_std", source=MEASURED), open_runs(db)
    flags = list(_of_times(found, min_runs))
    for source in sources:
        for stack in stacks(found.take(np.isin(found["run_id"], source)), open_run_ids, min_runs):
            flags += _of_spectra(stack, min_runs)
    return flags


def _of_times(found: Observations, min_runs: int) -> Iterator[Flag]:
    precursor, run = found["precursor_id"], found["run_id"]
    for place, shift, z in zip(*time_outliers(precursor, run, found["rt_std"], min_runs), strict=True):
        reason = f"elutes {abs(shift):.1f} rt_std {'later' if shift > 0 else 'earlier'} than in other runs"
        yield int(precursor[place]), int(run[place]), 0, "retention_time", reason, float(z)


def _of_spectra(stack: Replicates, min_runs: int) -> Iterator[Flag]:
    fold, z, misfit = spectrum_outliers(stack.spectra, min_runs)
    for own, row, ion in np.argwhere(z > 0):
        key = int(stack.precursor_id[own]), int(stack.run_ids[own, row]), int(stack.ion_ids[own, ion])
        reason = f"{fold[own, row, ion]:.1f} times as intense as its sister fragments predict"
        yield *key, "fragment", reason, float(z[own, row, ion])
    for own, row in np.argwhere(~np.isnan(misfit)):
        reason = f"fits no pattern of the other runs: its best dot product is {misfit[own, row]:.2f}"
        yield int(stack.precursor_id[own]), int(stack.run_ids[own, row]), 0, "spectrum", reason, float(misfit[own, row])


def stored_flags(db: Connection, run_ids: list[int], flag_ids: list[int] | None = None) -> pd.DataFrame:
    return frame(
        db,
        """SELECT * FROM ionrepo.flags
           WHERE run_id = ANY(%(runs)s) AND (%(ids)s::int[] IS NULL OR flag_id = ANY(%(ids)s))
           ORDER BY run COLLATE "C", peptidoform COLLATE "C", charge, channel, kind, ion""",
        {"runs": run_ids, "ids": flag_ids},
    )
