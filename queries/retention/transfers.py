"""Precursors' times in one run's minutes or on one scale, each from the runs that fit that target best.

Another run's times reach the target in the first of these ways that works:

1. by a curve through the peptides that the run shares with the target;
2. as standardized times, by a curve through those that its study shares with the target, or else its scale;
3. as standardized times, which then only hydrophobicity links to the target.
"""

from dataclasses import replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from ionrepo.schema.connection.bulk_reading import read_arrow, sql_array_text
from ionrepo.schema.connection.session import Connection, sql_file
from ionrepo.science.arrays.codes import groups
from ionrepo.science.retention.alignment import Alignment, align_to_hydrophobicity, hydrophobicity
from ionrepo.science.retention.time_transfer import (
    ERROR_PER_RESIDUAL,
    Conversion,
    Transfer,
    best_times,
    fit_transfer,
    transfer_with_measured_error,
)

# Only so many runs are fitted to the target, so that the cost does not grow with the repository.
_MOST_RUNS = 24
_MOST_RUNS_OF_STUDY = 8
_USUAL_SHARE = 0.01  # of the gradient: a peak's width, or a replicate's error, where neither was measured
_ROUGH_SHARE = 0.25  # of the gradient: hydrophobicity's error, where it cannot be measured
_OTHER_CHARGE_ERROR = 1e-9  # ranks another charge state in the target after the precursor itself, and before all else

_TimeColumn = Literal["rt_min", "rt_std"]


class _Route(NamedTuple):
    """How a run's times reach the target."""

    transfer: Transfer
    time_column: _TimeColumn  # the times that it converts


class Transfers:
    """Carries times to a target: the minutes of the run `run_id`, or without one the standardized times of `scale`.

    `runs` has the columns of timed_runs.sql and is indexed by id. All errors and widths are in the target's unit.
    """

    def __init__(self, db: Connection, runs: pd.DataFrame, scale: str | None, run_id: int | None = None) -> None:
        self.scale = scale
        self._db = db
        self._runs = runs
        self._is_minutes = run_id is not None
        self._target_column: _TimeColumn = "rt_min" if self._is_minutes else "rt_std"
        target_runs = runs[runs["scale"] == scale] if run_id is None else runs.loc[[run_id]]
        self._target_runs = target_runs if target_runs["is_dda"].all() else target_runs[~target_runs["is_dda"]]
        self._peptides_by_run: dict[int, pd.DataFrame] = {}
        self._routes: dict[int, _Route] = {}
        self._fits_by_runs: dict[tuple[int, ...], Transfer | None] = {}
        self._relate_units(self._target_runs.iloc[0])

    def _relate_units(self, largest_run: pd.Series) -> None:
        """Work out how minutes and standardized time compare with the target's unit, from a target run's alignment."""
        self.to_standard: Conversion = np.asarray
        self._from_standard: Conversion = np.asarray
        if pd.isna(largest_run["scale"]):  # a run that could not be aligned
            self._from_standard = lambda times: times * np.nan
            self._gradient_length = float(np.ptp(self._target_peptides["time"]))
            self._units_per_minute = 1.0
            self._units_per_rt_std = 1.0
            return
        curve = Alignment(
            method="",
            start_min=largest_run["start_min"],
            step_min=largest_run["step_min"],
            knots=np.array(largest_run["knots"]),
            n_anchors=0,
            residual=0,
            is_reliable=True,
        )
        length_min = curve.step_min * (len(curve.knots) - 1)
        length_rt_std = float(np.ptp(curve.knots))
        if self._is_minutes:
            self.to_standard = curve.apply
            self._from_standard = curve.minutes
        self._gradient_length = length_min if self._is_minutes else length_rt_std
        self._units_per_minute = self._gradient_length / length_min
        self._units_per_rt_std = self._gradient_length / length_rt_std

    @property
    def peak_width(self) -> float:
        """The usual width of a peak in the target."""
        width = self._target_runs["peak_width_min"].astype(float).iloc[0] * self._units_per_minute
        return width if width > 0 else _USUAL_SHARE * self._gradient_length

    @cached_property
    def replicate_error(self) -> float:
        """How far a time of the target is from that in a further run like it."""
        if self._is_minutes:
            kind = ["study_id", "scale"]
            is_like_target = (self._fitted_runs[kind] == self._target_runs[kind].iloc[0]).all(axis=1)
            replicates = self._fitted_runs.index[is_like_target]
            errors = pd.Series([self._route(run_id).transfer.error for run_id in replicates], dtype=float)
        else:
            errors = ERROR_PER_RESIDUAL * self._target_runs["residual"].astype(float)
        return errors.median() if errors.count() else _USUAL_SHARE * self._gradient_length

    @cached_property
    def rough(self) -> Transfer:
        """The transfer for a standardized time that only hydrophobicity links to the target."""
        indices = hydrophobicity(self._target_peptides["sequence"].tolist())
        times = self._target_peptides["time"].to_numpy()
        by_alignment = transfer_with_measured_error(
            self._from_standard, indices, times, _ROUGH_SHARE * self._gradient_length
        )
        line = align_to_hydrophobicity(times, indices)
        if not line:
            return by_alignment
        # An alignment that rests on few peptides can have flat stretches, whose inverse lands far outside the gradient.
        by_line = transfer_with_measured_error(line.minutes, indices, times, np.nan)
        return by_line if 2 * by_line.error < by_alignment.error else by_alignment

    def times(self, precursor_ids: np.ndarray) -> pd.DataFrame:
        """Return a row for each precursor, with `rt`, `rt_error` and `rt_source`. They are NaN if no run timed it."""
        query = sql_file("ionrepo.queries", "retention/precursor_times")
        parameters = {"precursors": sql_array_text(precursor_ids), "runs": self._runs.index.tolist()}
        observed = read_arrow(self._db, query, parameters).to_pandas()
        times = np.full(len(observed), np.nan)
        errors = np.full(len(observed), np.nan)
        is_target = observed["run_id"].isin(self._target_runs.index).to_numpy()
        times[is_target] = observed[self._target_column][is_target]
        errors[is_target] = np.where(observed["is_same_charge"][is_target], 0, _OTHER_CHARGE_ERROR)
        for run_id, rows in observed[~is_target].groupby("run_id").groups.items():
            route = self._route(int(str(run_id)))
            run_times = observed[route.time_column].to_numpy()[rows]
            times[rows] = route.transfer.convert(run_times)
            errors[rows] = route.transfer.errors(run_times)
        is_measured = is_target & observed["is_same_charge"] & self._is_minutes
        is_on_scale = is_target | (self._runs["scale"][observed["run_id"]].to_numpy() == self.scale)
        sources = np.select([is_measured, is_on_scale], ["measured", "consensus"], "transferred")

        # A precursor's error and source are those of its best observation.
        timed = np.flatnonzero(~np.isnan(times))
        best_first = timed[np.lexsort((sources[timed], errors[timed]))]
        entry = observed["entry"].to_numpy()[best_first]
        _, first_of_entry = groups(entry)
        best = best_first[first_of_entry]
        table = pd.DataFrame(
            {"rt_error": np.maximum(errors[best], self.replicate_error), "rt_source": sources[best]},
            index=np.unique(entry),
        ).reindex(range(len(precursor_ids)))
        return table.assign(rt=best_times(entry, times[best_first], errors[best_first], len(table)))

    def _route(self, run_id: int) -> _Route:
        if run_id not in self._routes:
            direct = self._fit([run_id], "rt_min") if run_id in self._fitted_runs.index else None
            if direct:
                self._routes[run_id] = _Route(transfer=direct, time_column="rt_min")
            else:
                self._routes[run_id] = _Route(transfer=self._through_scale(run_id), time_column="rt_std")
        return self._routes[run_id]

    def _through_scale(self, run_id: int) -> Transfer:
        """Return the transfer of a run's standardized times. Its error is at least that of the run's own alignment."""
        run = self._runs.loc[run_id].to_dict()
        same_scale = self._fitted_runs[self._fitted_runs["scale"] == run["scale"]]
        same_study = same_scale[same_scale["study_id"] == run["study_id"]]
        transfer = self._fit_standardized(same_study) or self._fit_standardized(same_scale) or self.rough
        alignment_error = ERROR_PER_RESIDUAL * (run["residual"] or np.nan) * self._units_per_rt_std
        return replace(transfer, error=np.fmax(transfer.error, alignment_error))

    def _fit_standardized(self, runs: pd.DataFrame) -> Transfer | None:
        run_ids = tuple(runs.index)
        if run_ids and run_ids not in self._fits_by_runs:
            self._fits_by_runs[run_ids] = self._fit(list(run_ids), "rt_std")
        return self._fits_by_runs.get(run_ids)

    def _fit(self, run_ids: list[int], time_column: _TimeColumn) -> Transfer | None:
        """Return a curve through the peptides that these runs share with the target, or None if they are too few."""
        peptides = pd.concat(map(self._peptides_of, run_ids))
        shared = peptides[[time_column]].join(self._target_peptides["time"], how="inner").dropna()
        return fit_transfer(shared[time_column].to_numpy(), shared["time"].to_numpy(), self.rough.error)

    @cached_property
    def _fitted_runs(self) -> pd.DataFrame:
        """The other runs that are read whole: first those of the target's study, then of its instrument and scale."""
        others = self._runs.drop(self._target_runs.index).dropna(subset="scale")
        differs = [~others[name].isin(self._target_runs[name]) for name in ("scale", "instrument", "study_id")]
        most_alike_first = others.iloc[np.lexsort(differs)]
        return most_alike_first.groupby(["study_id", "scale"]).head(_MOST_RUNS_OF_STUDY).head(_MOST_RUNS)

    @cached_property
    def _target_peptides(self) -> pd.DataFrame:
        """The `sequence` and median `time` of the target's peptides, indexed by peptidoform."""
        peptides = pd.concat(map(self._peptides_of, self._target_runs.index[:_MOST_RUNS_OF_STUDY]))
        return peptides.groupby(level=0).agg(sequence=("sequence", "first"), time=(self._target_column, "median"))

    def _peptides_of(self, run_id: int) -> pd.DataFrame:
        """Return the sequence, rt_min and rt_std of a run's precursors with unflagged times, indexed by peptidoform."""
        if run_id not in self._peptides_by_run:
            query = """SELECT peptidoform_id, sequence, rt_min, rt_std
                FROM curated_observation JOIN named_precursor USING (precursor_id)
                WHERE run_id = %s AND rt_min IS NOT NULL AND (rt_std IS NOT NULL OR rt_scale IS NULL)"""
            peptides = read_arrow(self._db, query, [run_id]).to_pandas()
            self._peptides_by_run[run_id] = peptides.set_index("peptidoform_id")
        return self._peptides_by_run[run_id]
