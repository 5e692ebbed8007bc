"""When, and at which mobility, does a sample have the maps' precursors?

The sample is aligned to each stored study that it resembles. A precursor takes its values from the best-fitting study
that measured it, so no time crosses from one scale to another. What no such study has is sought at any time.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ionrepo.queries.ions.map_table import anchor_ions
from ionrepo.schema.connection.scan import arrays, as_array
from ionrepo.schema.connection.session import Connection, column
from ionrepo.schema.runtime.errors import warn
from ionrepo.science.arrays.robust import robust_sd
from ionrepo.science.matching.detections import Peaks, Tolerances
from ionrepo.science.retention.alignment import MIN_CONSENSUS_ANCHORS, align_to_consensus

_MOST_STUDIES = 20  # that one sample is aligned to
_REACH = 0.05  # how far beyond its anchors a curve is trusted, as a share of their span
_FEWEST_FOR_RANGE = 3  # anchors, to tell which part of a gradient a sample has
_CURVE_FREEDOM = 10  # a curve follows few anchors more closely than it will follow other precursors
_SDS_IN_TOLERANCE = 3  # a study that fits worse would put true hits outside it


@dataclass(frozen=True)
class Expected:
    """For each precursor, on the sample's scales; NaN where it is not known."""

    rt_min: np.ndarray
    mobility: np.ndarray
    tolerances: Tolerances
    rt_sd: np.ndarray


@dataclass(frozen=True)
class _Fit:
    study: int
    convert: Callable[[np.ndarray], np.ndarray]
    sd: float


class Calibrator:
    """Each of `libraries` is a table of maps with its own times under rt_std, and counts as one more study."""

    def __init__(
        self,
        db: Connection,
        run_ids: list[int],
        precursor_ids: np.ndarray,
        libraries: Sequence[pd.DataFrame] = (),
        n_ions: int = 3,
    ) -> None:
        self._db, self._precursor_ids = db, precursor_ids
        self._studies: list[list[int]] = column(
            db,
            """SELECT array_agg(id ORDER BY name COLLATE "C") FROM run LEFT JOIN alignment ON run_id = id
               WHERE id = ANY(%s) AND n_fragments > 0
               GROUP BY scale, experiment, organism_id, mobility_unit ORDER BY min(name COLLATE "C")""",
            [run_ids],
        )
        parts = [anchor_ions(db, self._studies, n_ions)] if self._studies else []
        self._medians: dict[int, pd.DataFrame] = {}
        for study, ions in enumerate(libraries, len(self._studies)):
            parts.append(ions.assign(map=study))
            firsts = ions[ions["slot"] == 0].set_index("precursor_id").rename(columns={"mobility": "ion_mobility"})
            self._medians[study] = firsts[["rt_std", "ion_mobility"]].reindex(precursor_ids)
        self.anchors = pd.concat(parts, ignore_index=True)  # `map` numbers the studies

    def expected(self, name: str, peaks: Peaks, tolerances: Tolerances) -> Expected:
        """`peaks` are those of the anchors."""
        of_study, stored, is_anchor = self._found(peaks)
        n_anchors = np.bincount(of_study[is_anchor], minlength=1)
        times, mobilities = list[_Fit](), list[_Fit]()
        for study in np.argsort(-n_anchors, kind="stable")[:_MOST_STUDIES].tolist():
            own = is_anchor & (of_study == study)
            times += _time_fit(study, stored[own, 0], peaks.rt_min[own])
            mobilities += _mobility_fit(study, stored[own, 1], peaks.mobility[own])
        times = [own for own in times if _SDS_IN_TOLERANCE * own.sd <= max(tolerances.minutes, Tolerances.minutes)]
        (rt_min, rt_sd), (mobility, _) = self._converted(times, "rt_std"), self._converted(mobilities, "ion_mobility")
        if not times:
            warn(
                f"{name}: retention times cannot be aligned within the tolerance by the {n_anchors.max()} known "
                "precursor(s) found in it, so they are not used. The q-values allow for that."
            )
        if mobilities and np.isinf(tolerances.mobility):
            usual = float(np.nanmedian(peaks.mobility[is_anchor]))
            tolerances = replace(tolerances, mobility=max(5 * max(own.sd for own in mobilities), 0.05 * usual))
        elif not mobilities and np.isfinite(tolerances.mobility):
            warn(f"{name}: ion mobility cannot be compared with the repository's, so it is not used.")
        return Expected(rt_min, mobility, tolerances, rt_sd)

    def gradient_seen(self, peaks: Peaks) -> tuple[np.ndarray, float]:
        """Which precursors elute well before or after all anchors that were found, and what share of anchors does not.

        It takes far fewer anchors than an alignment. Without any, no precursor is beyond, and the share is NaN.
        """
        of_study, stored, is_anchor = self._found(peaks)
        is_timed, (is_stored, is_inside), shares = (
            ~np.isnan(stored[:, 0]),
            np.zeros((2, len(self._precursor_ids)), bool),
            [],
        )
        n_found, n_tried = (np.bincount(of_study, own) for own in (is_anchor & is_timed, is_timed))
        for study in np.argsort(-n_found, kind="stable")[:_MOST_STUDIES].tolist():
            if n_found[study] >= max(_FEWEST_FOR_RANGE, _REACH * n_tried[study]):
                tried, found = (stored[own & is_timed & (of_study == study), 0] for own in (True, is_anchor))
                low, high = found.min() - _REACH * np.ptp(tried), found.max() + _REACH * np.ptp(tried)
                times = self._medians_of(study)["rt_std"]
                is_stored |= times.notna().to_numpy()
                is_inside |= times.between(low, high).to_numpy()
                shares.append(float(np.mean((low <= tried) & (tried <= high))))
        return is_stored & ~is_inside, shares[0] if shares else np.nan

    def _found(self, peaks: Peaks) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each anchor's study, its stored time and mobility, and whether the sample has it."""
        firsts = self.anchors[self.anchors["slot"] == 0]
        is_found = (peaks.n_ions >= min(peaks.intensities.shape[1], 3)) & (peaks.agreement > 0.8)
        return firsts["map"].to_numpy(), firsts[["rt_std", "mobility"]].to_numpy(float), is_found

    def _converted(self, fits: list[_Fit], name: str) -> tuple[np.ndarray, np.ndarray]:
        """Each precursor's value, and the SD of the fit that gave it."""
        values, sds = np.full((2, len(self._precursor_ids)), np.nan)
        for fit in sorted(fits, key=lambda own: own.sd):
            if (is_open := np.isnan(values)).any():
                stored = self._medians_of(fit.study)[name].to_numpy(float)
                values[is_open], sds[is_open] = fit.convert(stored[is_open]), fit.sd
        return values, sds

    def _medians_of(self, study: int) -> pd.DataFrame:
        if study not in self._medians:
            found = arrays(
                self._db,
                "precursor_id rt_std ion_mobility",
                """SELECT * FROM curated_observation
                   WHERE precursor_id = ANY(%s::int[]) AND run_id + 0 = ANY(%s::int[])""",
                [as_array(np.unique(self._precursor_ids)), self._studies[study]],
            )
            self._medians[study] = pd.DataFrame(found).groupby("precursor_id").median().reindex(self._precursor_ids)
        return self._medians[study]


def _time_fit(study: int, rt_std: np.ndarray, rt_min: np.ndarray) -> list[_Fit]:
    if (alignment := align_to_consensus(rt_min, rt_std)) is None:
        return []
    low, high, n_anchors = np.nanmin(rt_std), np.nanmax(rt_std), alignment.n_anchors

    def minutes(times: np.ndarray) -> np.ndarray:
        is_covered = np.abs(times - np.clip(times, low, high)) <= _REACH * (high - low)
        return np.where(is_covered, alignment.minutes(times), np.nan)

    sd = robust_sd(rt_min - alignment.minutes(rt_std)) * np.sqrt(n_anchors / (n_anchors - _CURVE_FREEDOM))
    return [_Fit(study, minutes, float(sd))]


def _mobility_fit(study: int, stored: np.ndarray, measured: np.ndarray) -> list[_Fit]:
    x, y = (own[~np.isnan(stored + measured)] for own in (stored, measured))
    if len(x) < MIN_CONSENSUS_ANCHORS or not (np.ptp(x) and np.ptp(y)) or np.corrcoef(x, y)[0, 1] <= 0.8:
        return []
    line = np.poly1d(np.polyfit(x, y, 1))
    return [_Fit(study, line, float(robust_sd(y - line(x))))]
