"""Which stored values are outliers among their replicates?"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ionrepo.queries.ions.observations import MEASURED, open_runs, precursor_batches, read_observations
from ionrepo.queries.results.frames import frame
from ionrepo.schema.connection.connections import Scan
from ionrepo.schema.connection.session import ASSISTED, Connection, column
from ionrepo.science.arrays.codes import groups
from ionrepo.science.curation.outliers import run_spreads, shift_histograms, spectrum_outliers, time_shifts, time_z
from ionrepo.science.ions.observations import Replicates, stacks

Flag = tuple[int, int, int, str, str, float]  # precursor, run, ion, kind, reason, score

_BATCH_OBSERVATIONS = 100_000


def find_outliers(scan: Scan, min_runs: int) -> Iterator[list[Flag]]:
    """Each value against all stored replicates: spectra batch by batch, and times once each run's spread is known."""
    run_ids = column(scan.db, "SELECT id FROM run WHERE software <> %s ORDER BY id", [ASSISTED])
    # Instruments, acquisition modes and search programs differ in their spectra, and that is no fault.
    sources = column(
        scan.db,
        "SELECT array_agg(id) FROM run GROUP BY software, instrument, acquisition HAVING count(*) >= %s",
        [min_runs],
    )
    scales = column(
        scan.db,
        """SELECT dense_rank() OVER (ORDER BY scale) FROM run LEFT JOIN alignment ON run_id = id
           WHERE id = ANY(%s) ORDER BY id""",
        [run_ids],
    )
    batches = precursor_batches(scan.db, run_ids, min_runs=min_runs, size=_BATCH_OBSERVATIONS)
    suspects, histograms = [], np.zeros((), int)
    for flags, times, counted in scan.map(
        "Looking for outliers", _of_batch, batches, run_ids, scales, sources, min_runs
    ):
        suspects.append(times)
        histograms = histograms + counted
        yield flags
    if suspects:
        yield list(_of_times(pd.concat(suspects), pd.Series(run_spreads(histograms), run_ids)))


def _of_batch(
    db: Connection,
    precursor_ids: np.ndarray,
    run_ids: list[int],
    scales: list[int],
    sources: list[list[int]],
    min_runs: int,
) -> tuple[list[Flag], pd.DataFrame, np.ndarray]:
    """The spectra's flags, the times that are outliers for their precursor, and the histograms of all shifts."""
    found, open_run_ids = read_observations(db, precursor_ids, run_ids, "rt_std", source=MEASURED), open_runs(db)
    flags = list[Flag]()
    for source in sources:
        for stack in stacks(found.take(np.isin(found["run_id"], source)), open_run_ids, min_runs):
            flags += _of_spectra(stack, min_runs)
    run = np.searchsorted(run_ids, found["run_id"])
    shift, spread = time_shifts(groups(found["precursor_id"], np.array(scales)[run])[0], found["rt_std"], min_runs)
    times = pd.DataFrame({"precursor": found["precursor_id"], "run": found["run_id"], "shift": shift, "spread": spread})
    return flags, times[time_z(shift, spread) > 0], shift_histograms(run, shift, len(run_ids))


def _of_times(suspects: pd.DataFrame, of_run: pd.Series) -> Iterator[Flag]:
    spread = np.maximum(suspects["spread"].to_numpy(), of_run.loc[suspects["run"]].to_numpy())
    judged = suspects.assign(z=time_z(suspects["shift"].to_numpy(), spread)).dropna()
    for precursor, run, shift, _, z in judged.itertuples(index=False):
        reason = f"elutes {abs(shift):.1f} rt_std {'later' if shift > 0 else 'earlier'} than in other runs"
        yield int(precursor), int(run), 0, "retention_time", reason, float(z)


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
