"""The scale on which an export gives retention times."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ionrepo.queries.consensus_times import consensus_times
from ionrepo.queries.filters import stored_names
from ionrepo.schema.errors import InputError, warn
from ionrepo.schema.session import Connection
from ionrepo.science.retention import Alignment

# The standards of Escher et al., Proteomics 2012.
IRT = {
    **{"LGGNEQVTR": -24.92, "GAGSSEPVTGLDAK": 0.0, "VEATFGVDESNAK": 12.39, "YILAGVENSK": 19.79},
    **{"TPVISGGPYEYR": 28.71, "TPVITGAPYEYR": 33.38, "DGLDAASYYAPVR": 42.26, "ADVTPADFSEWSK": 54.62},
    **{"GTFIIDPGGVIR": 70.52, "GTFIIDPAAVIR": 87.23, "LFLQFGAQGSPFLK": 100.0},
}
_FEWEST_STANDARDS = 4
_LEAST_CORRELATION = 0.95


Conversion = Callable[[np.ndarray], np.ndarray]  # from standardized time


@dataclass(frozen=True)
class TimeScale:
    name: str
    relative: Conversion  # to iRT, or failing that to the repository's own scale
    minutes: Conversion | None = None

    @property
    def is_minutes(self) -> bool:
        return self.minutes is not None

    def convert(self, time: np.ndarray) -> np.ndarray:
        return (self.minutes or self.relative)(time)


def time_scale(db: Connection, run_ids: list[int], rt_run: str | None) -> TimeScale:
    irt = _to_irt(db, run_ids)
    if rt_run:
        name, minutes = _minutes_of(db, rt_run)
        return TimeScale(f"minutes of {name}", irt if callable(irt) else np.asarray, minutes)
    if callable(irt):
        return TimeScale("iRT", irt)
    warn(f"Retention times are on the repository's own scale, as {irt}. For minutes, name a run with --rt-run.")
    return TimeScale("rt_std", np.asarray)


def _to_irt(db: Connection, run_ids: list[int]) -> Conversion | str:
    """The conversion to iRT, or the reason why there is none."""
    seen = consensus_times(db, list(IRT), run_ids)
    if len(seen) < _FEWEST_STANDARDS:
        return f"iRT needs {_FEWEST_STANDARDS} of its standards and {len(seen)} were seen"
    from scipy.stats import theilslopes

    rt_std, irt = list(seen.values()), [IRT[name] for name in seen]
    if not (np.ptp(rt_std) and np.corrcoef(rt_std, irt)[0, 1] >= _LEAST_CORRELATION):
        return "the iRT standards do not lie on a line"
    slope, intercept, *_ = theilslopes(irt, rt_std, method="joint")
    return lambda time: slope * time + intercept


def _minutes_of(db: Connection, typed: str) -> tuple[str, Conversion]:
    name, *others = stored_names(db, "run", [typed])
    if others:
        raise InputError(f"--rt-run takes one run, and {typed!r} matches {len(others) + 1}.")
    row = db.execute(
        "SELECT method, start_min, step_min, knots FROM alignment JOIN run ON id = run_id WHERE name = %s", [name]
    ).fetchone()
    if row is None:
        raise InputError(f"The run {name} has no standardized retention times. Name another with --rt-run.")
    alignment = Alignment(row[0], row[1], row[2], np.array(row[3]), 0, 0, True)
    return name, alignment.minutes
