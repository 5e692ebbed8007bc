"""The one scale on which an export gives retention times, and each entry's time on it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ionrepo.queries.results.frames import named
from ionrepo.queries.retention.consensus_times import consensus_times
from ionrepo.queries.retention.transfers import Transfers
from ionrepo.queries.selection.filters import stored_names
from ionrepo.schema.connection.session import Connection, column
from ionrepo.schema.runtime.errors import InputError, warn
from ionrepo.science.retention.alignment import hydrophobicity
from ionrepo.science.retention.time_transfer import ERROR_PER_RESIDUAL

# The standards of Escher et al., Proteomics 2012.
IRT = {
    **{"LGGNEQVTR": -24.92, "GAGSSEPVTGLDAK": 0.0, "VEATFGVDESNAK": 12.39, "YILAGVENSK": 19.79},
    **{"TPVISGGPYEYR": 28.71, "TPVITGAPYEYR": 33.38, "DGLDAASYYAPVR": 42.26, "ADVTPADFSEWSK": 54.62},
    **{"GTFIIDPGGVIR": 70.52, "GTFIIDPAAVIR": 87.23, "LFLQFGAQGSPFLK": 100.0},
}
_FEWEST_STANDARDS = 4
_LEAST_CORRELATION = 0.95


@dataclass(frozen=True)
class TimeScale:
    name: str  # "minutes of RUN", "iRT" or "rt_std"
    transfers: Transfers | None = None  # None if no run has standardized times
    irt: tuple[float, float] | None = None  # slope and intercept, from standardized time
    run_id: int | None = None  # whose minutes these are
    window_min: float | None = None  # for every entry, in place of what its error asks for

    @property
    def is_minutes(self) -> bool:
        return self.name.startswith("minutes")

    @property
    def label(self) -> str:
        """Its name, with the run for which a standardized scale is named."""
        return f"rt_std of {self.transfers.scale}" if self.name == "rt_std" and self.transfers else self.name

    def timed(self, rows: pd.DataFrame, estimate: bool) -> pd.DataFrame:
        """The entries with `rt` on this scale, its `rt_source`, `rt_error` and `rt_window`, and `relative_rt`."""
        rt, error = rows["rt"].to_numpy(float, copy=True), ERROR_PER_RESIDUAL * rows["rt_residual"].to_numpy(float)
        is_measured, own = rows["confidence"].isna().to_numpy(), self.transfers
        source = np.where(is_measured, "consensus", "predicted").astype(object)
        if own and len(moved := np.flatnonzero(is_measured & (self.is_minutes | (rows["rt_scale"] != own.scale)))):
            found = own.times(rows["precursor_id"].to_numpy()[moved])
            rt[moved], error[moved], source[moved] = found["rt"], found["rt_error"], found["rt_source"]
        if estimate:  # the standardized scale is that of the hydrophobicity index
            source[is_lacking := np.isnan(rt)] = "estimated"
            rt[is_lacking] = hydrophobicity(rows["sequence"][is_lacking].tolist())
        relative, window = rt, error
        if own:
            if (is_rough := (source == "predicted") | (source == "estimated")).any():
                rt[is_rough], error[is_rough] = own.rough.convert(rt[is_rough]), own.rough.error
            error = np.where(np.isnan(rt), np.nan, np.nan_to_num(error, nan=own.replicate_error))
            relative, window = own.to_standard(rt), 2 * error + own.peak_width
        if self.irt:
            relative = np.polyval(self.irt, relative)
            if not self.is_minutes:
                rt, error, window = relative, error * self.irt[0], window * self.irt[0]
        if self.window_min:
            window = np.where(np.isnan(rt), np.nan, self.window_min)
        sources = pd.array(np.where(np.isnan(rt), "", source), "str")
        return rows.assign(rt=rt, relative_rt=relative, rt_error=error, rt_window=window, rt_source=sources)


def time_scale(
    db: Connection,
    run_ids: list[int],
    rt_run: str | None,
    scales: Sequence[str] = (),
    *,
    window_min: float | None = None,
) -> TimeScale:
    """The minutes of `rt_run`; else the commonest of `scales`, or the scale with the most fragments, DIA first."""
    run_id = _timed_run(db, rt_run) if rt_run else None
    runs = named(db, "retention/timed_runs", runs=[*run_ids, run_id or 0]).set_index("id")
    if run_id:
        scale = runs["scale"][run_id]
        irt = _to_irt(db, runs, scale)
        name = f"minutes of {runs['name'][run_id]}"
        return TimeScale(
            name, Transfers(db, runs, scale, run_id), None if isinstance(irt, str) else irt, run_id, window_min
        )
    if not runs["scale"].count():
        return TimeScale("rt_std")
    sizes = runs.assign(n_dia=runs["n_fragments"] * ~runs["is_dda"]).groupby("scale")[["n_dia", "n_fragments"]].sum()
    scale = max(scales, key=scales.count) if scales else max(sizes.index, key=lambda own: tuple(sizes.loc[own]))
    if isinstance(irt := _to_irt(db, runs, scale), str):
        warn(f"Retention times are on the repository's own scale, as {irt}. For minutes, name a run with --rt-run.")
        return TimeScale("rt_std", Transfers(db, runs, scale))
    return TimeScale("iRT", Transfers(db, runs, scale), irt)


def timed_run_names(db: Connection) -> list[str]:
    query = "SELECT name FROM run JOIN ionrepo.run_qc ON run_id = id WHERE rt_median_min IS NOT NULL ORDER BY name"
    return column(db, query)


def _to_irt(db: Connection, runs: pd.DataFrame, scale: str) -> tuple[float, float] | str:
    """The line from a scale to iRT, or the reason why there is none."""
    seen = consensus_times(db, list(IRT), runs.index[runs["scale"] == scale].tolist())
    if len(seen) < _FEWEST_STANDARDS:
        return f"iRT needs {_FEWEST_STANDARDS} of its standards and {len(seen)} were seen"
    from scipy.stats import theilslopes

    rt_std, irt = list(seen.values()), [IRT[name] for name in seen]
    if not (np.ptp(rt_std) and np.corrcoef(rt_std, irt)[0, 1] >= _LEAST_CORRELATION):
        return "the iRT standards do not lie on a line"
    slope, intercept, *_ = theilslopes(irt, rt_std, method="joint")
    return slope, intercept


def _timed_run(db: Connection, typed: str) -> int:
    name, *others = stored_names(db, "run", [typed])
    if others:
        raise InputError(f"--rt-run takes one run, and {typed!r} matches {len(others) + 1}.")
    query = "SELECT id FROM run WHERE name = %s AND EXISTS (SELECT FROM observation WHERE run_id = id AND rt_min >= 0)"
    if not (found := column(db, query, [name])):
        raise InputError(f"The run {name} has no retention times. Name another with --rt-run.")
    return int(found[0])
