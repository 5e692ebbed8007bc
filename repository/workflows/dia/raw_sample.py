"""A raw DIA run as something to look for precursors in. Workers share it out by stretches of its time."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from ionrepo.loaders.scans.dia import MOBILITY_RANGE, DiaRun, peaks_of
from ionrepo.queries.matching.sample_warnings import warn_of_sample
from ionrepo.schema.runtime.messages import option
from ionrepo.schema.runtime.workers import Held, Progress, Workers
from ionrepo.science.confidence.fdr import q_from_decoy_scores
from ionrepo.science.dia.decoys import decoy_products
from ionrepo.science.dia.extraction import COLUMNS, INTENSITY, MARGIN_FWHM, SCORE, best_groups, chromatograms
from ionrepo.science.dia.extraction_inputs import SURVEY_WINDOW, Precision, Scans, Sought, sought_mzs
from ionrepo.science.dia.mass_drift import FEWEST_TO_CALIBRATE, MassDrift
from ionrepo.science.dia.windows import Windows
from ionrepo.science.matching.detections import Peaks, probes_of

_PEAKS_PER_STRETCH = 2_500_000
_SHORTEST_STRETCH_MIN = 0.5

# Before calibration.
_FIRST_TOLERANCE_FOLD = 2.5
_FIRST_FWHM_MIN = 0.12
_FIRST_FWHM_CYCLES = 2

_ANCHOR_Q = 0.03
_N_ANCHOR_DECOYS = 400  # at least
_FEWEST_ANCHOR_IONS = 3
_LEAST_MS1_COELUTION = 0.7  # for an anchor to calibrate MS1
_NARROWEST_FWHM_CYCLES = 1.2
_ION_SD_PER_GROUP_SD = 2  # a group's mass error is a mean over its ions
_SDS_WITHIN_TOLERANCE = 1.5

_ScanColumns = dict[str, np.ndarray]  # of some of a run's scans


class Chromatograms(NamedTuple):
    """One precursor's fragments over time."""

    times: np.ndarray  # in minutes
    traces: np.ndarray  # ions x times


def at_any_time(ions: pd.DataFrame) -> Sought:
    """Return the precursors of a table of maps, to be sought at any time and mobility."""
    probes = probes_of(ions)
    charge = ions.loc[ions["slot"] == 0, "charge"].to_numpy(np.int64)
    unknown = np.full(len(charge), np.nan)
    return Sought(
        precursor_mz=sought_mzs(probes.precursor_mz),
        charge=charge,
        product_mz=sought_mzs(probes.product_mz),
        patterns=probes.patterns,
        rt_min=unknown,
        rt_sd=unknown,
        earliest_min=np.full(len(charge), -np.inf),
        latest_min=np.full(len(charge), np.inf),
        mobility=unknown,
    )


def ion_areas(peak_groups: pd.DataFrame) -> np.ndarray:
    """Return precursors x ions: the areas in a table of `RawSample.peak_groups`."""
    return peak_groups.drop(columns=COLUMNS).to_numpy()


class RawSample:
    """A run's scans, with what is known of its precision and mass drift. `calibrate` learns those."""

    def __init__(self, run: DiaRun, tolerance_ppm: float, workers: Workers, progress: Progress) -> None:
        self.name = run.name
        self._run = run
        self._workers = workers
        self._progress = progress
        ms2 = run.scans[run.scans["level"] == 2]
        self.windows = Windows(
            rt_min=ms2["rt_min"].to_numpy(),
            low=ms2["low"].to_numpy(),
            high=ms2["high"].to_numpy(),
            mobility_range=ms2[MOBILITY_RANGE].to_numpy(),
        )
        self.start_min = float(ms2["rt_min"].iloc[0])
        self.end_min = float(ms2["rt_min"].iloc[-1])
        self.precision = Precision(
            tolerance_ppm=float(tolerance_ppm),
            sd_ppm=tolerance_ppm / 3,
            slope_ppm=0.0,
            mobility_tolerance=np.inf,
            fwhm_min=float(np.fmax(_FIRST_FWHM_MIN, _FIRST_FWHM_CYCLES * self.windows.cycle_min)),
        )
        self.fragment_drift = MassDrift()
        self._ms1_drift = MassDrift()

    @property
    def duration_min(self) -> float:
        """The time from its first MS2 scan to its last."""
        return self.end_min - self.start_min

    def calibrate(self, anchor_ions: pd.DataFrame) -> Peaks:
        """Learn the mass drift and the peaks' width from strong precursors, which are given as a table of maps.

        Return each one's best peak. Its intensities are 0 if it was not found.
        """
        anchors = at_any_time(anchor_ions)
        n_anchors = len(anchors.charge)
        wide_ppm = _FIRST_TOLERANCE_FOLD * self.precision.tolerance_ppm
        wide_precision = self.precision._replace(tolerance_ppm=wide_ppm, sd_ppm=wide_ppm / 2)
        with_decoys = anchors.followed_by(_decoys_of_anchors(anchors, anchor_ions))
        all_groups = self.peak_groups("Calibrating", with_decoys, wide_precision)
        groups = all_groups[:n_anchors]
        scores = groups["score"].to_numpy()
        q_value = q_from_decoy_scores(scores, all_groups["score"].to_numpy()[n_anchors:])
        is_found = (q_value <= _ANCHOR_Q) & (groups["n_ions"].to_numpy() >= _FEWEST_ANCHOR_IONS)
        if is_found.sum() >= FEWEST_TO_CALIBRATE:
            self._learn_from(groups[is_found])
        return Peaks(
            score=scores,
            intensities=np.where(is_found[:, None], ion_areas(groups), 0),
            agreement=groups["agreement"].to_numpy(),
            rt_min=groups["rt_min"].to_numpy(),
            mobility=groups["mobility"].to_numpy(),
        )

    def _learn_from(self, anchor_groups: pd.DataFrame) -> None:
        rt_min = anchor_groups["rt_min"].to_numpy()
        mz = anchor_groups["mean_mz"].to_numpy()
        self.fragment_drift = MassDrift.fitted(rt_min, mz, anchor_groups["mass_error_ppm"].to_numpy())
        ms1_error_ppm = anchor_groups["ms1_error_ppm"].where(anchor_groups["ms1_coelution"] > _LEAST_MS1_COELUTION)
        one_mz_for_all = np.full(len(mz), mz.mean())  # so that it has no slope
        self._ms1_drift = MassDrift.fitted(rt_min, one_mz_for_all, ms1_error_ppm.to_numpy())

        tolerance_ppm = self.precision.tolerance_ppm
        ion_sd_ppm = _ION_SD_PER_GROUP_SD * self.fragment_drift.sd_ppm
        narrowest_min = _NARROWEST_FWHM_CYCLES * self.windows.cycle_min
        self.precision = self.precision._replace(
            sd_ppm=float(np.clip(ion_sd_ppm, tolerance_ppm / 6, tolerance_ppm)),
            slope_ppm=self.fragment_drift.slope_ppm,
            fwhm_min=float(np.fmax(anchor_groups["fwhm_min"].median(), narrowest_min)),
        )
        if _SDS_WITHIN_TOLERANCE * ion_sd_ppm > tolerance_ppm:
            remedy = f"Raise {option('ppm')}."
            warn_of_sample(
                self.name,
                alone=f"{self.name}: after calibration, fragments' masses scatter by about {ion_sd_ppm:.0f} ppm. "
                + remedy,
                together=f"After calibration, fragments' masses scatter too widely for {tolerance_ppm:g} ppm. {remedy}",
            )

    def peak_groups(self, activity: str, sought: Sought, precision: Precision | None = None) -> pd.DataFrame:
        """Return a row for each precursor's best peak group: `extraction.COLUMNS`, and its ions' areas by number.

        Without any group, its score is -inf. `activity` goes before the run's name in the reports of progress.
        """
        precision = precision or self.precision
        margin_min = MARGIN_FWHM * precision.fwhm_min
        edges_min = self._stretch_edges_min()
        isolated = self.windows.isolation_times(sought.precursor_mz)
        since_min = np.maximum(sought.earliest_min, isolated.first_min)
        until_min = np.minimum(sought.latest_min, isolated.last_min)
        by_mz = np.argsort(sought.precursor_mz)

        def precursors_in(stretch: int) -> np.ndarray:
            overlaps = (since_min < edges_min[stretch + 1]) & (until_min >= edges_min[stretch])
            return by_mz[overlaps[by_mz]]

        stretches = [stretch for stretch in range(len(edges_min) - 1) if len(precursors_in(stretch))]

        def calls() -> Iterator[tuple[list[Held], _ScanColumns, Sought, Precision]]:
            for stretch in stretches:
                start_min, end_min = edges_min[stretch : stretch + 2]
                precursors = sought.take(precursors_in(stretch))
                precursors = precursors._replace(
                    earliest_min=np.maximum(precursors.earliest_min, start_min),
                    latest_min=np.minimum(precursors.latest_min, end_min),
                )
                blocks, scans = self._scans_between(start_min - margin_min, end_min + margin_min)
                yield blocks, scans, precursors, precision

        n_ions = sought.product_mz.shape[1]
        best = np.full((len(sought.charge), len(COLUMNS) + n_ions), np.nan)
        best[:, SCORE] = -np.inf
        for n_done, groups in enumerate(self._workers.map(_peak_groups_in, calls())):
            self._progress(f"{activity} {self.name}", n_done, len(stretches))
            rows = precursors_in(stretches[n_done])
            is_better = groups[:, SCORE] > best[rows, SCORE]
            best[rows[is_better]] = groups[is_better]
        return pd.DataFrame(best, columns=[*COLUMNS, *range(n_ions)])

    def chromatograms_around(self, sought: Sought, rt_min: np.ndarray) -> list[Chromatograms]:
        """Return each precursor's chromatograms around a time. Those of one stretch are extracted together."""
        margin_min = MARGIN_FWHM * self.precision.fwhm_min
        sought = sought._replace(earliest_min=rt_min - margin_min, latest_min=rt_min + margin_min)
        stretch_of_each = self._stretch_edges_min().searchsorted(rt_min, "right")
        rows_by_stretch = [np.flatnonzero(stretch_of_each == stretch) for stretch in np.unique(stretch_of_each)]

        def calls() -> Iterator[tuple[list[Held], _ScanColumns, Sought, Precision]]:
            for rows in rows_by_stretch:
                precursors = sought.take(rows)
                blocks, scans = self._scans_between(precursors.earliest_min.min(), precursors.latest_min.max())
                yield blocks, scans, precursors, self.precision

        by_row: dict[int, Chromatograms] = {}
        for n_done, of_stretch in enumerate(self._workers.map(_chromatograms_in, calls())):
            self._progress(f"Extracting chromatograms of {self.name}", n_done, len(rows_by_stretch))
            by_row.update(zip(rows_by_stretch[n_done].tolist(), of_stretch, strict=True))
        return [by_row[row] for row in range(len(rt_min))]

    def _stretch_edges_min(self) -> np.ndarray:
        """Return the times that cut the run into stretches of about equally many peaks, from -inf to inf."""
        scans = self._run.scans
        n_full_stretches = (scans["stop"] - scans["start"]).cumsum() // _PEAKS_PER_STRETCH
        cuts_min = []
        previous_min = self.start_min
        for rt_min in scans["rt_min"][n_full_stretches.diff() > 0]:
            if rt_min >= previous_min + _SHORTEST_STRETCH_MIN:
                cuts_min.append(rt_min)
                previous_min = rt_min
        return np.array([-np.inf, *cuts_min, np.inf])

    def _scans_between(self, since_min: float, until_min: float) -> tuple[list[Held], _ScanColumns]:
        """Return the blocks of peaks that hold these times, and the scans. A scan's `block` is a place in that list."""
        first, last = self._run.scans["rt_min"].searchsorted([since_min, until_min])
        scans = {name: column.to_numpy()[first : last + 1] for name, column in self._run.scans.items()}
        block_numbers, scans["block"] = np.unique(scans["block"], return_inverse=True)
        is_ms1 = scans["level"] == 1
        scans["low"] = np.where(is_ms1, SURVEY_WINDOW, scans["low"])
        scans["high"] = np.where(is_ms1, SURVEY_WINDOW, scans["high"])
        scans["shift_ppm"] = np.where(
            is_ms1, self._ms1_drift.error_ppm(scans["rt_min"]), self.fragment_drift.error_ppm(scans["rt_min"])
        )
        return [self._run.blocks[number] for number in block_numbers], scans


def _decoys_of_anchors(anchors: Sought, anchor_ions: pd.DataFrame) -> Sought:
    """Return some hundred decoys: several for each anchor if those are few, and else one for every so many."""
    n_anchors = len(anchors.charge)
    n_each = math.ceil(_N_ANCHOR_DECOYS / n_anchors)
    decoys = anchors.take(np.arange(n_anchors).repeat(n_each))
    decoys = decoys._replace(product_mz=decoy_products(anchor_ions, n_each, seed=0))
    step = max(n_anchors // _N_ANCHOR_DECOYS, 1)
    return decoys.take(np.arange(0, n_anchors * n_each, step))


def _peak_groups_in(blocks: list[Held], scans: _ScanColumns, sought: Sought, precision: Precision) -> np.ndarray:
    return best_groups(_with_peaks(blocks, scans), sought, precision)


def _chromatograms_in(
    blocks: list[Held], scans: _ScanColumns, sought: Sought, precision: Precision
) -> list[Chromatograms]:
    stretch = _with_peaks(blocks, scans)
    of_each = []
    for row, mzs in enumerate(sought.product_mz):
        times, extracted = chromatograms(
            stretch,
            isolated_mz=sought.precursor_mz[row],
            since_min=sought.earliest_min[row],
            until_min=sought.latest_min[row],
            mzs=mzs[mzs > 0],
            mobility=sought.mobility[row],
            precision=precision,
        )
        of_each.append(Chromatograms(times=times, traces=extracted[INTENSITY].astype(np.float32)))
    return of_each


def _with_peaks(blocks: list[Held], scans: _ScanColumns) -> Scans:
    """Return the scans with their blocks' peaks, read and joined. A block has m/z, intensity and maybe mobility."""
    unjoined = [peaks_of(block) for block in blocks]
    block_starts = np.cumsum([0] + [peaks.shape[1] for peaks in unjoined])
    has_mobility = any(len(peaks) > 2 for peaks in unjoined)
    joined = np.empty((3 if has_mobility else 2, block_starts[-1]), np.float32)
    for start, stop in pairwise(block_starts):
        peaks = unjoined.pop(0)  # so that its memory is freed once it is copied
        joined[: len(peaks), start:stop] = peaks
        joined[len(peaks) :, start:stop] = np.nan  # the mobility, if only other blocks have one
    return Scans(
        rt_min=scans["rt_min"].copy(),  # for a read-only array, the loops would be compiled a second time
        low=scans["low"],
        high=scans["high"],
        start=scans["start"] + block_starts[scans["block"]],
        stop=scans["stop"] + block_starts[scans["block"]],
        shift_ppm=scans["shift_ppm"],
        mz=joined[0],
        intensity=joined[1],
        mobility=joined[2] if has_mobility else np.empty(0, np.float32),
    )
