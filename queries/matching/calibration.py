"""When, and at which mobility, does a sample have the maps' precursors?

The sample is aligned to each stored study that it resembles, by that study's anchors: its strongest precursors. A
precursor takes its values from the best-fitting study that measured it, so no time crosses from one scale to another.
What no such study has is sought at any time.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ionrepo.queries.ions.map_table import anchor_ions
from ionrepo.queries.matching.sample_warnings import warn_of_sample
from ionrepo.schema.connection.bulk_reading import read_numpy, sql_array_text
from ionrepo.schema.connection.session import Connection, column
from ionrepo.science.arrays.robust import robust_sd
from ionrepo.science.matching.detections import Peaks, Tolerances
from ionrepo.science.retention.alignment import MIN_CONSENSUS_ANCHORS, align_to_consensus

_MOST_STUDIES = 20  # that one sample is aligned to
_ANCHOR_IONS = 3  # an anchor is found with so many ions, if their ratios agree by more than:
_ANCHOR_AGREEMENT = 0.8
_REACH = 0.05  # how far beyond its anchors a curve is trusted, as a share of their span
_FEWEST_FOR_RANGE = 3  # anchors that must be found to tell which part of a gradient a sample has, and:
_LEAST_SHARE_FOR_RANGE = 0.05
_CURVE_FREEDOM = 10  # a curve follows few anchors more closely than it will follow other precursors
_SDS_IN_TOLERANCE = 3  # a study that fits worse would put true hits outside the tolerance of time
_LEAST_MOBILITY_CORRELATION = 0.8
# Unless it is given, the tolerance of mobility is the wider of these.
_MOBILITY_TOLERANCE_SDS = 5
_MOBILITY_TOLERANCE_SHARE = 0.05

# A study's runs are calibrated together, as far as they share their organism, time scale and unit of mobility.
_RUNS_BY_STUDY = """
    SELECT array_agg(id ORDER BY name COLLATE "C") FROM run LEFT JOIN alignment ON run_id = id
    WHERE id = ANY(%s) AND n_fragments > 0
    GROUP BY scale, study_id, organism_id, mobility_unit
    ORDER BY min(name COLLATE "C")"""


@dataclass(frozen=True)
class Expected:
    """Where a sample should have each precursor, on its own scales. NaN is not known."""

    rt_min: np.ndarray
    mobility: np.ndarray
    tolerances: Tolerances  # as asked for, but with that of mobility filled in
    rt_sd: np.ndarray  # of the fit that gave each time, in minutes


class _Fit(NamedTuple):
    """A conversion from a study's times or mobilities to the sample's."""

    study: int
    convert: Callable[[np.ndarray], np.ndarray]
    sd: float


class _Anchors(NamedTuple):
    """Each anchor's study, its values there, and whether the sample has it."""

    study: np.ndarray
    rt_std: np.ndarray
    mobility: np.ndarray
    is_found: np.ndarray


class _Converted(NamedTuple):
    values: np.ndarray
    sds: np.ndarray  # of the fit that gave each


class GradientSeen(NamedTuple):
    """Which part of the stored gradients a sample has."""

    is_beyond: np.ndarray  # whether each precursor elutes well before or after all anchors that were found
    share: float  # of the best study's anchors that do not


class Calibrator:
    """Tells where samples should have the precursors `precursor_ids`.

    Each of `libraries` is a table of maps with its own times under rt_std, and counts as one more study. `anchors` is
    the table of maps that a sample must be searched for first, with `n_ions` ions each and a map for each study.
    """

    def __init__(
        self,
        db: Connection,
        run_ids: list[int],
        precursor_ids: np.ndarray,
        libraries: Sequence[pd.DataFrame] = (),
        n_ions: int = 3,
    ) -> None:
        self._db = db
        self._precursor_ids = precursor_ids
        self._studies: list[list[int]] = column(db, _RUNS_BY_STUDY, [run_ids])
        self._medians_by_study: dict[int, pd.DataFrame] = {}
        anchors = [anchor_ions(db, self._studies, n_ions)] if self._studies else []
        for study, ions in enumerate(libraries, len(self._studies)):
            anchors.append(ions.assign(map=study))
            precursors = ions[ions["slot"] == 0].set_index("precursor_id").rename(columns={"mobility": "ion_mobility"})
            self._medians_by_study[study] = precursors[["rt_std", "ion_mobility"]].reindex(precursor_ids)
        self.anchors = pd.concat(anchors, ignore_index=True)

    def expected(self, name: str, peaks: Peaks, tolerances: Tolerances) -> Expected:
        """Return where the sample `name` should have the precursors, given the `peaks` that it has of the anchors."""
        anchors = self._anchors_in(peaks)
        n_found = np.bincount(anchors.study[anchors.is_found], minlength=1)
        widest_min = max(tolerances.minutes, Tolerances.minutes)  # a narrower one than usual rules out no more studies
        time_fits = []
        mobility_fits = []
        for study in _best_studies(n_found):
            is_used = anchors.is_found & (anchors.study == study)
            time_fit = _fit_times(study, anchors.rt_std[is_used], peaks.rt_min[is_used])
            if time_fit and _SDS_IN_TOLERANCE * time_fit.sd <= widest_min:
                time_fits.append(time_fit)
            mobility_fit = _fit_mobilities(study, anchors.mobility[is_used], peaks.mobility[is_used])
            if mobility_fit:
                mobility_fits.append(mobility_fit)

        if not time_fits:
            _warn_of_unaligned_times(name, n_found.max())
        if mobility_fits and np.isinf(tolerances.mobility):
            by_fits = _MOBILITY_TOLERANCE_SDS * max(fit.sd for fit in mobility_fits)
            by_size = _MOBILITY_TOLERANCE_SHARE * float(np.nanmedian(peaks.mobility[anchors.is_found]))
            tolerances = replace(tolerances, mobility=max(by_fits, by_size))
        elif not mobility_fits and np.isfinite(tolerances.mobility):
            problem = "mobility cannot be compared with the repository's, so it is not used."
            warn_of_sample(name, alone=f"{name}: ion {problem}", together=f"Ion {problem}")
        times = self._converted(time_fits, "rt_std")
        mobilities = self._converted(mobility_fits, "ion_mobility")
        return Expected(rt_min=times.values, mobility=mobilities.values, tolerances=tolerances, rt_sd=times.sds)

    def gradient_seen(self, peaks: Peaks) -> GradientSeen:
        """Return which part of the gradient a sample has, given the `peaks` that it has of the anchors.

        That takes far fewer anchors than an alignment. Without enough, no precursor is beyond, and the share is NaN.
        """
        anchors = self._anchors_in(peaks)
        is_timed = ~np.isnan(anchors.rt_std)
        n_found = np.bincount(anchors.study, anchors.is_found & is_timed)
        n_sought = np.bincount(anchors.study, is_timed)
        has_time = np.zeros(len(self._precursor_ids), bool)
        is_inside = np.zeros(len(self._precursor_ids), bool)
        shares = []
        for study in _best_studies(n_found):
            if n_found[study] < max(_FEWEST_FOR_RANGE, _LEAST_SHARE_FOR_RANGE * n_sought[study]):
                continue
            is_sought = is_timed & (anchors.study == study)
            sought_times = anchors.rt_std[is_sought]
            found_times = anchors.rt_std[is_sought & anchors.is_found]
            margin = _REACH * np.ptp(sought_times)
            earliest = found_times.min() - margin
            latest = found_times.max() + margin
            times = self._medians_of(study)["rt_std"]
            has_time |= times.notna().to_numpy()
            is_inside |= times.between(earliest, latest).to_numpy()
            shares.append(float(np.mean((earliest <= sought_times) & (sought_times <= latest))))
        return GradientSeen(is_beyond=has_time & ~is_inside, share=shares[0] if shares else np.nan)

    def _anchors_in(self, peaks: Peaks) -> _Anchors:
        precursors = self.anchors[self.anchors["slot"] == 0]
        n_ions_needed = min(peaks.intensities.shape[1], _ANCHOR_IONS)
        return _Anchors(
            study=precursors["map"].to_numpy(),
            rt_std=precursors["rt_std"].to_numpy(float),
            mobility=precursors["mobility"].to_numpy(float),
            is_found=(peaks.n_ions >= n_ions_needed) & (peaks.agreement > _ANCHOR_AGREEMENT),
        )

    def _converted(self, fits: list[_Fit], stored_column: str) -> _Converted:
        """Return each precursor's value in the sample, by the best of the fits that gives it one."""
        values = np.full(len(self._precursor_ids), np.nan)
        sds = np.full(len(self._precursor_ids), np.nan)
        for fit in sorted(fits, key=lambda fit: fit.sd):
            is_lacking = np.isnan(values)
            if not is_lacking.any():
                break
            stored = self._medians_of(fit.study)[stored_column].to_numpy(float)
            values[is_lacking] = fit.convert(stored[is_lacking])
            sds[is_lacking] = fit.sd
        return _Converted(values=values, sds=sds)

    def _medians_of(self, study: int) -> pd.DataFrame:
        """Return a row for each precursor, with its rt_std and ion_mobility in this study."""
        if study not in self._medians_by_study:
            observed = read_numpy(
                self._db,
                "precursor_id rt_std ion_mobility",
                """SELECT * FROM curated_observation
                   WHERE precursor_id = ANY(%s::int[]) AND run_id + 0 = ANY(%s::int[])""",
                [sql_array_text(np.unique(self._precursor_ids)), self._studies[study]],
            )
            medians = pd.DataFrame(observed).groupby("precursor_id").median()
            self._medians_by_study[study] = medians.reindex(self._precursor_ids)
        return self._medians_by_study[study]


def _best_studies(n_anchors_found: np.ndarray) -> list[int]:
    return np.argsort(-n_anchors_found, kind="stable")[:_MOST_STUDIES].tolist()


def _warn_of_unaligned_times(name: str, n_anchors_found: int) -> None:
    consequence = "so they are not used. The q-values allow for that."
    warn_of_sample(
        name,
        alone=f"{name}: retention times cannot be aligned within the tolerance by the {n_anchors_found} known "
        f"precursor(s) found in it, {consequence}",
        together=f"Retention times cannot be aligned within the tolerance by the known precursors, {consequence}",
    )


def _fit_times(study: int, rt_std: np.ndarray, rt_min: np.ndarray) -> _Fit | None:
    """Return a curve from a study's times to the sample's minutes, which gives NaN well beyond the anchors."""
    alignment = align_to_consensus(rt_min, rt_std)
    if alignment is None:
        return None
    earliest = np.nanmin(rt_std)
    latest = np.nanmax(rt_std)

    def to_minutes(times: np.ndarray) -> np.ndarray:
        overshoot = np.abs(times - np.clip(times, earliest, latest))
        return np.where(overshoot <= _REACH * (latest - earliest), alignment.minutes(times), np.nan)

    sd_of_anchors = robust_sd(rt_min - alignment.minutes(rt_std))
    sd = sd_of_anchors * np.sqrt(alignment.n_anchors / (alignment.n_anchors - _CURVE_FREEDOM))
    return _Fit(study=study, convert=to_minutes, sd=float(sd))


def _fit_mobilities(study: int, stored: np.ndarray, measured: np.ndarray) -> _Fit | None:
    """Return a line from a study's mobilities to the sample's, or None if too few anchors lie on one."""
    has_both = ~np.isnan(stored + measured)
    stored = stored[has_both]
    measured = measured[has_both]
    if len(stored) < MIN_CONSENSUS_ANCHORS or np.ptp(stored) == 0 or np.ptp(measured) == 0:
        return None
    if np.corrcoef(stored, measured)[0, 1] <= _LEAST_MOBILITY_CORRELATION:
        return None
    line = np.poly1d(np.polyfit(stored, measured, 1))
    return _Fit(study=study, convert=line, sd=float(robust_sd(measured - line(stored))))
