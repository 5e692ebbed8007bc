"""Precursors' times in one run's minutes or on one scale, each from the runs that fit that target best."""

from functools import cached_property

import numpy as np
import pandas as pd

from ionrepo.schema.connection.scan import as_array, read_arrow
from ionrepo.schema.connection.session import Connection, statement
from ionrepo.science.arrays.codes import groups
from ionrepo.science.retention.alignment import Alignment, align_to_hydrophobicity, hydrophobicity
from ionrepo.science.retention.time_transfer import (
    ERROR_PER_RESIDUAL,
    Conversion,
    Transfer,
    best_times,
    checked,
    fitted,
)

# So many runs are fitted to the target, so that the cost does not grow. The others go by their standardized times.
_MOST_RUNS, _MOST_OF_STUDY = 24, 8
_USUAL_SHARE = 0.01  # of the gradient: a peak's width, or a replicate's error, where neither was measured
_ROUGH_SHARE = 0.25  # of the gradient: hydrophobicity's error, where it cannot be measured


class Transfers:
    """`runs` is the result of timed_runs.sql. The target is the minutes of `run_id`, or without one the scale."""

    def __init__(self, db: Connection, runs: pd.DataFrame, scale: str | None, run_id: int | None = None) -> None:
        self._db, self._runs, self._run_id, self.scale = db, runs, run_id, scale
        self._own = runs.loc[[run_id]] if run_id else runs[runs["scale"] == scale]
        if not self._own["is_dda"].all():
            self._own = self._own[~self._own["is_dda"]]
        self._read: dict[int, pd.DataFrame] = {}
        self._transfers: dict[int, tuple[Transfer, str]] = {}
        self._by_scale: dict[tuple[int, ...], Transfer | None] = {}
        self._from_standard: Conversion = np.asarray
        self.to_standard: Conversion = np.asarray
        first = self._own.iloc[0]
        if pd.isna(first["scale"]):
            self._from_standard, self._span = lambda times: times * np.nan, float(np.ptp(self._target["time"]))
            self._per_minute = self._per_unit = 1.0
            return
        curve = Alignment("", first["start_min"], first["step_min"], np.array(first["knots"]), 0, 0, True)
        minutes, units = curve.step_min * (len(curve.knots) - 1), float(np.ptp(curve.knots))
        if run_id:
            self._from_standard, self.to_standard = curve.minutes, curve.apply
        self._span = minutes if run_id else units
        self._per_minute, self._per_unit = self._span / minutes, self._span / units

    @property
    def peak_width(self) -> float:
        width = self._own["peak_width_min"].astype(float).iloc[0] * self._per_minute
        return width if width > 0 else _USUAL_SHARE * self._span

    @cached_property
    def replicate_error(self) -> float:
        """How far a time of the target is from that in a further run like it."""
        if self._run_id:
            study = self._sampled[self._sampled["experiment"] == self._own["experiment"].iloc[0]]
            errors = pd.Series([self._transfer(run_id)[0].error for run_id in study.index], dtype=float)
        else:
            errors = ERROR_PER_RESIDUAL * self._own["residual"].astype(float)
        return errors.median() if errors.count() else _USUAL_SHARE * self._span

    @cached_property
    def rough(self) -> Transfer:
        """For a standardized time that only hydrophobicity links to the target."""
        index, times = hydrophobicity(self._target["sequence"].tolist()), self._target["time"].to_numpy()
        stored = checked(self._from_standard, index, times, _ROUGH_SHARE * self._span)
        if not (line := align_to_hydrophobicity(times, index)):
            return stored
        # An alignment that rests on few peptides can have flat stretches, whose inverse lands far outside the gradient.
        direct = checked(line.minutes, index, times, np.nan)
        return direct if 2 * direct.error < stored.error else stored

    def times(self, precursor_ids: np.ndarray) -> pd.DataFrame:
        """A row for each, with `rt`, `rt_error` and `rt_source`."""
        asked = [as_array(precursor_ids), self._runs.index.tolist()]
        found = read_arrow(self._db, statement("ionrepo.queries", "retention/precursor_times"), asked).to_pandas()
        times, errors = np.full((2, len(found)), np.nan)
        is_target = found["run_id"].isin(self._own.index).to_numpy()
        for run_id, rows in found[~is_target].groupby("run_id").groups.items():
            transfer, unit = self._transfer(int(str(run_id)))
            own = found[unit].to_numpy()[rows]
            times[rows], errors[rows] = transfer.convert(own), transfer.errors(own)
        # The target's own time comes first, and then that of another charge state in it.
        times[is_target] = found["rt_min" if self._run_id else "rt_std"][is_target]
        errors[is_target] = np.where(found["is_own"][is_target], 0, 1e-9)
        is_on_scale = self._runs["scale"][found["run_id"]].to_numpy() == self.scale
        sources = np.select(
            [is_target & found["is_own"] & bool(self._run_id), is_target | is_on_scale],
            ["measured", "consensus"],
            "transferred",
        )
        known = np.flatnonzero(~np.isnan(times))
        known = known[np.lexsort((sources[known], errors[known]))]
        entry = found["entry"].to_numpy()[known]
        best = known[groups(entry)[1]]
        table = pd.DataFrame(
            {"rt_error": np.maximum(errors[best], self.replicate_error), "rt_source": sources[best]}, np.unique(entry)
        ).reindex(range(len(precursor_ids)))
        return table.assign(rt=best_times(entry, times[known], errors[known], len(table)))

    def _transfer(self, run_id: int) -> tuple[Transfer, str]:
        """How a run's times reach the target, and from which of its columns."""
        if run_id not in self._transfers:
            direct = run_id in self._sampled.index and fitted(*self._shared([run_id], "rt_min"), self.rough.error)
            self._transfers[run_id] = (direct, "rt_min") if direct else (self._through_scale(run_id), "rt_std")
        return self._transfers[run_id]

    def _through_scale(self, run_id: int) -> Transfer:
        """By the peptides that the target shares with the run's study, or else with its scale."""
        run = self._runs.loc[run_id].to_dict()
        alike = self._sampled[self._sampled["scale"] == run["scale"]]
        transfer = None
        for some in (alike[alike["experiment"] == run["experiment"]], alike):
            if (key := tuple(some.index)) and key not in self._by_scale:
                self._by_scale[key] = fitted(*self._shared(list(key), "rt_std"), self.rough.error)
            if transfer := self._by_scale.get(key):
                break
        transfer = transfer or self.rough
        own_error = ERROR_PER_RESIDUAL * (run["residual"] or np.nan) * self._per_unit
        return Transfer(transfer.convert, np.fmax(transfer.error, own_error), transfer.span, transfer.error_beyond)

    @cached_property
    def _sampled(self) -> pd.DataFrame:
        """The other runs that are read whole: first those of the target's study, instrument and scale."""
        others = self._runs.drop(self._own.index).dropna(subset="scale")
        unlike = [~others[name].isin(self._own[name]) for name in ("scale", "instrument", "experiment")]
        return others.iloc[np.lexsort(unlike)].groupby(["experiment", "scale"]).head(_MOST_OF_STUDY).head(_MOST_RUNS)

    @cached_property
    def _target(self) -> pd.DataFrame:
        rows = pd.concat(map(self._peptides, self._own.index[:_MOST_OF_STUDY])).groupby(level=0)
        return rows.agg(sequence=("sequence", "first"), time=("rt_min" if self._run_id else "rt_std", "median"))

    def _shared(self, run_ids: list[int], unit: str) -> tuple[np.ndarray, np.ndarray]:
        """The times of the peptides that these runs share with the target: theirs, and the target's."""
        pairs = pd.concat(map(self._peptides, run_ids))[[unit]].join(self._target["time"], how="inner").dropna()
        return pairs[unit].to_numpy(), pairs["time"].to_numpy()

    def _peptides(self, run_id: int) -> pd.DataFrame:
        if run_id not in self._read:
            query = """SELECT peptidoform_id, sequence, rt_min, rt_std
                FROM curated_observation JOIN named_precursor USING (precursor_id)
                WHERE run_id = %s AND rt_min IS NOT NULL AND (rt_std IS NOT NULL OR rt_scale IS NULL)"""
            self._read[run_id] = read_arrow(self._db, query, [run_id]).to_pandas().set_index("peptidoform_id")
        return self._read[run_id]
