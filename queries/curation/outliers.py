"""Which stored values are outliers among their replicates?"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from ionrepo.queries.ions.observations import MEASURED, open_search_run_ids, precursor_batches, read_observations
from ionrepo.queries.results.frames import frame
from ionrepo.queries.selection.selection import Selection
from ionrepo.schema.connection.parallel import Scan
from ionrepo.schema.connection.session import ASSISTED_SOFTWARE, Connection, column
from ionrepo.science.arrays.codes import groups
from ionrepo.science.curation.outliers import run_spreads, shift_histograms, spectrum_outliers, time_shifts, time_z
from ionrepo.science.ions.observations import Replicates, replicate_stacks

_BATCH_OBSERVATIONS = 100_000
_NO_ION = 0


class Flag(NamedTuple):
    """An outlier, with its fields in the order in which they are stored."""

    precursor_id: int
    run_id: int
    ion_id: int  # _NO_ION unless the kind is "fragment"
    kind: str  # "fragment", "spectrum" or "retention_time"
    reason: str
    score: float  # a z-score; for a spectrum, its best dot product


class _Replication(NamedTuple):
    """Which runs count as replicates of each other."""

    run_ids: list[int]  # in rising order
    scale_of_run: list[int]  # times are compared within one time scale
    alike_runs: list[list[int]]  # spectra are compared within each of these lists of ids
    min_runs: int


class _BatchOutliers(NamedTuple):
    spectrum_flags: list[Flag]
    suspect_times: pd.DataFrame  # outliers by their precursor's spread: precursor_id, run_id, shift and spread
    shift_histograms: np.ndarray  # runs x bins, of all the batch's times


def find_outliers(scan: Scan, min_runs: int) -> Iterator[list[Flag]]:
    """Judge each value against all its stored replicates, where there are `min_runs`, and yield lists of `Flag`.

    The flags of spectra come batch by batch. Those of times come last, as they need each run's whole spread.
    """
    replication = _replication(scan.db, min_runs)
    batches = precursor_batches(scan.db, replication.run_ids, min_runs=min_runs, size=_BATCH_OBSERVATIONS)
    suspect_times = []
    histograms = np.zeros((), int)
    for outliers in scan.map("Looking for outliers", _judge_batch, batches, replication):
        suspect_times.append(outliers.suspect_times)
        histograms = histograms + outliers.shift_histograms
        yield outliers.spectrum_flags
    if suspect_times:
        spread_of_run = pd.Series(run_spreads(histograms), index=replication.run_ids)
        yield list(_time_flags(pd.concat(suspect_times), spread_of_run))


def stored_flags(db: Connection, run_ids: list[int], flag_ids: list[int] | None = None) -> pd.DataFrame:
    """Return the runs' rows of the view `flags`: all, or those with these ids."""
    return frame(
        db,
        """SELECT *
           FROM ionrepo.flags
           WHERE run_id = ANY(%(runs)s) AND (%(ids)s::int[] IS NULL OR flag_id = ANY(%(ids)s))
           ORDER BY run COLLATE "C", peptidoform COLLATE "C", charge, channel, kind, ion""",
        {"runs": run_ids, "ids": flag_ids},
    )


def _replication(db: Connection, min_runs: int) -> _Replication:
    run_ids = column(
        db,
        "SELECT id FROM run WHERE id = ANY(%s) AND software <> %s ORDER BY id",
        [Selection.visible_run_ids(db), ASSISTED_SOFTWARE],
    )
    # Instruments, acquisition modes and search programs differ in their spectra, and that is no fault.
    alike_runs = column(
        db,
        """SELECT array_agg(id) FROM run
           WHERE id = ANY(%s)
           GROUP BY software, instrument, acquisition
           HAVING count(*) >= %s""",
        [run_ids, min_runs],
    )
    scale_of_run = column(
        db,
        """SELECT dense_rank() OVER (ORDER BY scale)
           FROM run
           LEFT JOIN alignment ON run_id = id
           WHERE id = ANY(%s)
           ORDER BY id""",
        [run_ids],
    )
    return _Replication(run_ids=run_ids, scale_of_run=scale_of_run, alike_runs=alike_runs, min_runs=min_runs)


def _judge_batch(db: Connection, precursor_ids: np.ndarray, replication: _Replication) -> _BatchOutliers:
    min_runs = replication.min_runs
    observations = read_observations(db, precursor_ids, replication.run_ids, "rt_std", source=MEASURED)
    open_run_ids = open_search_run_ids(db, replication.run_ids)
    spectrum_flags: list[Flag] = []
    for run_ids in replication.alike_runs:
        alike = observations.take(np.isin(observations["run_id"], run_ids))
        for stack in replicate_stacks(alike, open_run_ids, min_runs):
            spectrum_flags += _spectrum_flags(stack, min_runs)

    run_of_row = np.searchsorted(replication.run_ids, observations["run_id"])
    scale_of_row = np.array(replication.scale_of_run)[run_of_row]
    precursor_on_scale, _ = groups(observations["precursor_id"], scale_of_row)
    shift, spread = time_shifts(precursor_on_scale, observations["rt_std"], min_runs)
    times = pd.DataFrame(
        {
            "precursor_id": observations["precursor_id"],
            "run_id": observations["run_id"],
            "shift": shift,
            "spread": spread,
        }
    )
    return _BatchOutliers(
        spectrum_flags=spectrum_flags,
        suspect_times=times[time_z(shift, spread) > 0],  # it is NaN but for outliers
        shift_histograms=shift_histograms(run_of_row, shift, len(replication.run_ids)),
    )


def _spectrum_flags(stack: Replicates, min_runs: int) -> Iterator[Flag]:
    """Yield a stack's interfered fragments, and then its spectra that fit no pattern."""
    # The last two are NaN but for outliers.
    fold, z_score, best_dot_product = spectrum_outliers(stack.spectra, min_runs)
    for precursor, run, ion in np.argwhere(z_score > 0):
        yield Flag(
            precursor_id=int(stack.precursor_id[precursor]),
            run_id=int(stack.run_ids[precursor, run]),
            ion_id=int(stack.ion_ids[precursor, ion]),
            kind="fragment",
            reason=f"{fold[precursor, run, ion]:.1f} times as intense as its sister fragments predict",
            score=float(z_score[precursor, run, ion]),
        )
    for precursor, run in np.argwhere(~np.isnan(best_dot_product)):
        dot_product = float(best_dot_product[precursor, run])
        yield Flag(
            precursor_id=int(stack.precursor_id[precursor]),
            run_id=int(stack.run_ids[precursor, run]),
            ion_id=_NO_ION,
            kind="spectrum",
            reason=f"fits no pattern of the other runs: its best dot product is {dot_product:.2f}",
            score=dot_product,
        )


def _time_flags(suspects: pd.DataFrame, spread_of_run: pd.Series) -> Iterator[Flag]:
    """Yield the suspect times that are outliers by their run's spread too."""
    wider_spread = np.maximum(suspects["spread"].to_numpy(), spread_of_run.loc[suspects["run_id"]].to_numpy())
    outliers = suspects.assign(z_score=time_z(suspects["shift"].to_numpy(), wider_spread)).dropna()
    for outlier in outliers.itertuples(index=False):
        direction = "later" if outlier.shift > 0 else "earlier"
        yield Flag(
            precursor_id=int(outlier.precursor_id),
            run_id=int(outlier.run_id),
            ion_id=_NO_ION,
            kind="retention_time",
            reason=f"elutes {abs(outlier.shift):.1f} rt_std {direction} than in other runs",
            score=float(outlier.z_score),
        )
