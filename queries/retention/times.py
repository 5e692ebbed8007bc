"""The one scale on which an export gives retention times, and each entry's time on it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from ionrepo.queries.results.frames import frame_from_sql_file
from ionrepo.queries.retention.consensus_times import consensus_times
from ionrepo.queries.retention.transfers import Transfers
from ionrepo.queries.selection.filters import stored_names
from ionrepo.queries.selection.selection import Selection
from ionrepo.schema.connection.session import Connection, column
from ionrepo.schema.runtime.errors import InputError, warn
from ionrepo.schema.runtime.messages import advice, option
from ionrepo.science.retention.alignment import hydrophobicity
from ionrepo.science.retention.time_transfer import ERROR_PER_RESIDUAL

# The standards of Escher et al., Proteomics 2012.
IRT = {
    "LGGNEQVTR": -24.92,
    "GAGSSEPVTGLDAK": 0.0,
    "VEATFGVDESNAK": 12.39,
    "YILAGVENSK": 19.79,
    "TPVISGGPYEYR": 28.71,
    "TPVITGAPYEYR": 33.38,
    "DGLDAASYYAPVR": 42.26,
    "ADVTPADFSEWSK": 54.62,
    "GTFIIDPGGVIR": 70.52,
    "GTFIIDPAAVIR": 87.23,
    "LFLQFGAQGSPFLK": 100.0,
}
_FEWEST_STANDARDS = 4
_LEAST_CORRELATION = 0.95


class IrtLine(NamedTuple):
    """The line from standardized time to iRT."""

    slope: float
    intercept: float


class _Times(NamedTuple):
    """Each entry's time, the error of that, and its `rt_source`."""

    rt: np.ndarray
    error: np.ndarray
    source: np.ndarray


@dataclass(frozen=True)
class TimeScale:
    """What an export's times are given in: the minutes of a run, iRT, or standardized time."""

    name: str  # "minutes of RUN", "iRT" or "rt_std"
    transfers: Transfers | None = None  # None if no run has standardized times
    irt: IrtLine | None = None
    run_id: int | None = None  # whose minutes these are
    window_min: float | None = None  # for every entry, in place of what its error asks for

    @property
    def is_minutes(self) -> bool:
        """Whether the times are those of one run."""
        return self.run_id is not None

    @property
    def label(self) -> str:
        """Its name, which for standardized time also says whose scale it is."""
        if self.name == "rt_std" and self.transfers:
            return f"rt_std of {self.transfers.scale}"
        return self.name

    def timed(self, precursors: pd.DataFrame, *, estimate: bool) -> pd.DataFrame:
        """Return the precursors of `Entries` with `rt` on this scale, and its `rt_source`, `rt_error` and `rt_window`.

        `relative_rt` is added too, which is iRT if there is one and else standardized time, even beside minutes.
        `estimate` gives a time from hydrophobicity to those that have none.
        """
        rt, error, source = self._times(precursors, estimate=estimate)
        relative_rt = rt
        window = error
        if self.transfers:
            error = np.where(np.isnan(rt), np.nan, np.nan_to_num(error, nan=self.transfers.replicate_error))
            relative_rt = self.transfers.to_standard(rt)
            window = 2 * error + self.transfers.peak_width
        if self.irt:
            relative_rt = np.polyval(self.irt, relative_rt)
            if not self.is_minutes:
                rt = relative_rt
                error = error * self.irt.slope
                window = window * self.irt.slope
        if self.window_min:
            window = np.where(np.isnan(rt), np.nan, self.window_min)
        rt_source = pd.array(np.where(np.isnan(rt), "", source), "str")
        return precursors.assign(rt=rt, relative_rt=relative_rt, rt_error=error, rt_window=window, rt_source=rt_source)

    def _times(self, precursors: pd.DataFrame, *, estimate: bool) -> _Times:
        """Return the times in the run's minutes, or else on the one standardized scale."""
        rt = precursors["rt"].to_numpy(float, copy=True)
        error = ERROR_PER_RESIDUAL * precursors["rt_residual"].to_numpy(float)
        is_measured = precursors["confidence"].isna().to_numpy()
        source = np.where(is_measured, "consensus", "predicted").astype(object)
        if self.transfers:
            is_on_other_scale = self.is_minutes | (precursors["rt_scale"] != self.transfers.scale)
            moved = np.flatnonzero(is_measured & is_on_other_scale)
            if len(moved):
                transferred = self.transfers.times(precursors["precursor_id"].to_numpy()[moved])
                rt[moved] = transferred["rt"]
                error[moved] = transferred["rt_error"]
                source[moved] = transferred["rt_source"]
        if estimate:  # the standardized scale is that of the hydrophobicity index
            is_lacking = np.isnan(rt)
            rt[is_lacking] = hydrophobicity(precursors["sequence"][is_lacking].tolist())
            source[is_lacking] = "estimated"
        is_rough = (source == "predicted") | (source == "estimated")
        if self.transfers and is_rough.any():
            rt[is_rough] = self.transfers.rough.convert(rt[is_rough])
            error[is_rough] = self.transfers.rough.error
        return _Times(rt=rt, error=error, source=source)


def time_scale(
    db: Connection,
    run_ids: list[int],
    rt_run: str | None,
    scales: Sequence[str] = (),
    *,
    window_min: float | None = None,
) -> TimeScale:
    """Return the scale for an export from these runs.

    It is the minutes of the run named `rt_run`. Without that, it is the commonest of `scales`, or else the scale with
    the most fragments. Such a scale is converted to iRT if it has the standards, and a warning says why if it is not.
    """
    if rt_run:
        return _minutes_of(db, _timed_run_id(db, rt_run), run_ids, window_min)
    runs = _timed_runs(db, run_ids)
    if not runs["scale"].count():
        return TimeScale("rt_std")
    scale = max(scales, key=scales.count) if scales else _largest_scale(runs)
    line_or_reason = _fit_irt(db, runs, scale)
    transfers = Transfers(db, runs, scale)
    if isinstance(line_or_reason, IrtLine):
        return TimeScale("iRT", transfers=transfers, irt=line_or_reason)
    warn(
        f"Retention times are on the repository's own scale, as {line_or_reason}."
        + advice(f" For minutes, name a run with {option('rt_run')}.")
    )
    return TimeScale("rt_std", transfers=transfers)


def timed_run_names(db: Connection) -> list[str]:
    """Return the names of the runs that have retention times, in order."""
    return column(
        db,
        """SELECT name FROM run JOIN ionrepo.run_qc ON run_id = id
           WHERE id = ANY(%s) AND rt_median_min IS NOT NULL
           ORDER BY name""",
        [Selection.visible_run_ids(db)],
    )


def _minutes_of(db: Connection, run_id: int, source_run_ids: list[int], window_min: float | None) -> TimeScale:
    runs = _timed_runs(db, [*source_run_ids, run_id])
    scale = runs["scale"][run_id]
    line_or_reason = _fit_irt(db, runs, scale)
    return TimeScale(
        f"minutes of {runs['name'][run_id]}",
        transfers=Transfers(db, runs, scale, run_id),
        irt=line_or_reason if isinstance(line_or_reason, IrtLine) else None,
        run_id=run_id,
        window_min=window_min,
    )


def _timed_runs(db: Connection, run_ids: list[int]) -> pd.DataFrame:
    return frame_from_sql_file(db, "retention/timed_runs", runs=run_ids).set_index("id")


def _largest_scale(runs: pd.DataFrame) -> str:
    """Return the scale with the most fragments from DIA, and of equals that with the most of all."""
    counts = runs.assign(n_dia_fragments=runs["n_fragments"] * ~runs["is_dda"])
    sizes = counts.groupby("scale")[["n_dia_fragments", "n_fragments"]].sum()
    return max(sizes.index, key=lambda scale: tuple(sizes.loc[scale]))


def _fit_irt(db: Connection, runs: pd.DataFrame, scale: str) -> IrtLine | str:
    """Return the line from a scale to iRT, or the reason why there is none."""
    standards = consensus_times(db, list(IRT), runs.index[runs["scale"] == scale].tolist())
    if len(standards) < _FEWEST_STANDARDS:
        return f"iRT needs {_FEWEST_STANDARDS} of its standards and {len(standards)} were seen"
    from scipy.stats import theilslopes

    rt_std = list(standards.values())
    irt = [IRT[peptide] for peptide in standards]
    is_line = np.ptp(rt_std) > 0 and np.corrcoef(rt_std, irt)[0, 1] >= _LEAST_CORRELATION
    if not is_line:
        return "the iRT standards do not lie on a line"
    fit = theilslopes(irt, rt_std, method="joint")
    return IrtLine(slope=fit.slope, intercept=fit.intercept)


def _timed_run_id(db: Connection, typed: str) -> int:
    """Return the id of the run that goes by this name. Refuse a pattern that fits several, and a run without times."""
    names = stored_names(db, "run", [typed], Selection.visible_run_ids(db))
    if len(names) > 1:
        raise InputError(f"Name just one run with {option('rt_run')}: {typed!r} matches {len(names)}.")
    run_ids = column(
        db,
        """SELECT id FROM run
           WHERE id = ANY(%s) AND name = %s AND EXISTS (SELECT FROM observation WHERE run_id = id AND rt_min >= 0)""",
        [Selection.visible_run_ids(db), names[0]],
    )
    if not run_ids:
        raise InputError(f"The run {names[0]} has no retention times. Name another with {option('rt_run')}.")
    return int(run_ids[0])
