"""A raw DIA run as something to look for precursors in, a stretch of its time per task."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ionrepo.loaders.scans.dia import MOBILITY_RANGE, DiaRun, peaks_of
from ionrepo.schema.runtime.errors import warn
from ionrepo.schema.runtime.workers import Held, Progress, Workers
from ionrepo.science.dia.decoys import decoy_products, sought_mzs
from ionrepo.science.dia.extraction import COLUMNS, MARGIN, best_groups, chromatograms
from ionrepo.science.dia.extraction_inputs import Precision, Scans, Sought
from ionrepo.science.dia.mass_drift import FEWEST_TO_CALIBRATE, MassDrift
from ionrepo.science.dia.windows import Windows
from ionrepo.science.matching.detections import Peaks, probes_of, q_values

_STRETCH_PEAKS, _SHORTEST_STRETCH_MIN = 2_500_000, 0.5
_FIRST_PPM = 2.5  # times the tolerance, before the masses are calibrated
_FIRST_FWHM_MIN, _FIRST_FWHM_CYCLES, _NARROWEST_CYCLES = 0.12, 2, 1.2
_ANCHOR_Q, _ANCHOR_DECOYS = 0.03, 400
_ION_SD_PER_GROUP_SD = 2  # a group's mass error is a mean over its ions

Trace = tuple[np.ndarray, np.ndarray]  # times, and ions x times


def untimed(ions: pd.DataFrame) -> Sought:
    """A table of maps, to be sought at any time and mobility."""
    probes, charge = probes_of(ions), ions.loc[ions["slot"] == 0, "charge"].to_numpy(np.int64)
    precursor_mz, product_mz = sought_mzs(probes.precursor_mz), sought_mzs(probes.product_mz)
    unknown, ever = np.full(len(charge), np.nan), np.full(len(charge), np.inf)
    return Sought(precursor_mz, charge, product_mz, probes.patterns, unknown, unknown, -ever, ever, unknown)


class RawSample:
    def __init__(self, run: DiaRun, ppm: float, workers: Workers, progress: Progress) -> None:
        self.name, self._run, self._workers, self._progress = run.name, run, workers, progress
        fragments = run.scans[run.scans["level"] == 2]
        self.windows = Windows(*(fragments[own].to_numpy() for own in ("rt_min", "low", "high", MOBILITY_RANGE)))
        self.span = float(fragments["rt_min"].iloc[0]), float(fragments["rt_min"].iloc[-1])
        fwhm_min = float(np.fmax(_FIRST_FWHM_MIN, _FIRST_FWHM_CYCLES * self.windows.cycle_min))
        self.precision = Precision(float(ppm), ppm / 3, 0.0, np.inf, fwhm_min)
        self.drift, self._survey_drift = MassDrift(), MassDrift()

    def calibrate(self, anchors: pd.DataFrame) -> Peaks:
        """Learn the mass drift and the peaks' width from strong precursors. Returns those that were found."""
        sought, ppm = untimed(anchors), self.precision.ppm
        n_anchors, n_ions = sought.product_mz.shape
        count = -(-_ANCHOR_DECOYS // n_anchors)
        decoys = sought.take(np.arange(n_anchors).repeat(count))._replace(product_mz=decoy_products(anchors, count, 0))
        decoys = decoys.take(np.arange(0, n_anchors * count, max(n_anchors // _ANCHOR_DECOYS, 1)))
        wide = self.precision._replace(ppm=_FIRST_PPM * ppm, ppm_sd=_FIRST_PPM * ppm / 2)
        groups = self.groups("Calibrating", Sought(*map(np.concatenate, zip(sought, decoys, strict=True))), wide)
        scores, groups = groups["score"].to_numpy(), groups[:n_anchors]
        is_found = (q_values(scores[:n_anchors], scores[n_anchors:]) <= _ANCHOR_Q) & (groups["n_ions"] >= 3).to_numpy()
        if len(found := groups[is_found]) >= FEWEST_TO_CALIBRATE:
            rt_min, mz = found["rt_min"].to_numpy(), found["mean_mz"].to_numpy()
            self.drift = MassDrift.fitted(rt_min, mz, found["mass_error_ppm"].to_numpy())
            survey_error = found["ms1_error_ppm"].where(found["ms1_coelution"] > 0.7).to_numpy()
            self._survey_drift = MassDrift.fitted(rt_min, np.zeros(len(found)) + mz.mean(), survey_error)
            ion_sd = _ION_SD_PER_GROUP_SD * self.drift.sd
            fwhm_min = float(np.fmax(found["fwhm_min"].median(), _NARROWEST_CYCLES * self.windows.cycle_min))
            self.precision = Precision(
                ppm, float(np.clip(ion_sd, ppm / 6, ppm)), self.drift.slope_ppm, np.inf, fwhm_min
            )
            if 1.5 * ion_sd > ppm:
                warn(
                    f"{self.name}: after calibration, fragments' masses scatter by about {ion_sd:.0f} ppm. Raise --ppm."
                )
        areas = np.where(is_found[:, None], groups[list(range(n_ions))], 0)
        return Peaks(
            scores[:n_anchors], areas, *(groups[name].to_numpy() for name in ("agreement", "rt_min", "mobility"))
        )

    def groups(self, what: str, sought: Sought, precision: Precision | None = None) -> pd.DataFrame:
        """Each precursor's best peak group: `COLUMNS`, and its ions' areas under their numbers."""
        precision, n_ions = precision or self.precision, sought.product_mz.shape[1]
        best = np.full((len(sought.charge), len(COLUMNS) + n_ions), np.nan)
        best[:, 0] = -np.inf
        (first, last), edges = self.windows.times(sought.precursor_mz), self._edges()
        since, until = np.maximum(sought.earliest, first), np.minimum(sought.latest, last)

        by_mz = np.argsort(sought.precursor_mz)

        def chosen(stretch: int) -> np.ndarray:
            return by_mz[((since < edges[stretch + 1]) & (until >= edges[stretch]))[by_mz]]

        def calls() -> Iterator[tuple[Any, ...]]:
            for stretch in wanted:
                own, (start, stop) = sought.take(chosen(stretch)), edges[stretch : stretch + 2]
                own = own._replace(earliest=np.maximum(own.earliest, start), latest=np.minimum(own.latest, stop))
                margin = MARGIN * precision.fwhm_min
                yield *self._stretch(start - margin, stop + margin), own, precision

        wanted = [stretch for stretch in range(len(edges) - 1) if len(chosen(stretch))]
        for done, (stretch, found) in enumerate(zip(wanted, self._workers.map(_groups_in, calls()), strict=True)):
            self._progress(f"{what} {self.name}", done, len(wanted))
            is_better = found[:, 0] > best[rows := chosen(stretch), 0]
            best[rows[is_better]] = found[is_better]
        return pd.DataFrame(best, columns=[*COLUMNS, *range(n_ions)])

    def traces(self, sought: Sought, rt_min: np.ndarray) -> list[Trace]:
        """Each precursor's chromatograms around a time. Those of one stretch are extracted together."""
        reach, stretch = MARGIN * self.precision.fwhm_min, self._edges().searchsorted(rt_min, "right")
        sought = sought._replace(earliest=rt_min - reach, latest=rt_min + reach)
        parts = [np.flatnonzero(stretch == own) for own in np.unique(stretch)]
        calls = (
            (*self._stretch(own.earliest.min(), own.latest.max()), own, self.precision)
            for own in map(sought.take, parts)
        )
        found: dict[int, Trace] = {}
        for done, (part, traces) in enumerate(zip(parts, self._workers.map(_traces_in, calls), strict=True)):
            self._progress(f"Extracting chromatograms of {self.name}", done, len(parts))
            found.update(zip(part.tolist(), traces, strict=True))
        return [found[number] for number in range(len(rt_min))]

    def _edges(self) -> np.ndarray:
        scans, edges = self._run.scans, [self.span[0]]
        part = (scans["stop"] - scans["start"]).cumsum() // _STRETCH_PEAKS
        for time in scans["rt_min"][part.diff() > 0]:
            if time >= edges[-1] + _SHORTEST_STRETCH_MIN:
                edges.append(time)
        return np.array([-np.inf, *edges[1:], np.inf])

    def _stretch(self, since: float, until: float) -> tuple[list[Held], dict[str, np.ndarray]]:
        """The blocks that hold these times, and their scans' columns. `block` is a position in the former."""
        first, last = self._run.scans["rt_min"].searchsorted([since, until])
        scans = {name: own.to_numpy()[first : last + 1] for name, own in self._run.scans.items()}
        numbers, scans["block"] = np.unique(scans["block"], return_inverse=True)
        is_survey, times = scans["level"] == 1, scans["rt_min"]
        scans |= {name: np.where(is_survey, -1.0, scans[name]) for name in ("low", "high")}
        scans["shift_ppm"] = np.where(is_survey, self._survey_drift.at(times), self.drift.at(times))
        return [self._run.blocks[number] for number in numbers], scans


def _joined(blocks: list[Held], scans: dict[str, np.ndarray]) -> Scans:
    parts = list(map(peaks_of, blocks))
    starts = np.cumsum([0, *(own.shape[1] for own in parts)])
    peaks = np.empty((max(map(len, parts), default=2), starts[-1]), np.float32)
    for start in starts[:-1]:
        own = parts.pop(0)
        peaks[:, start : start + own.shape[1]] = own if len(own) == len(peaks) else [*own, own[0] * np.nan]
    start, stop = (scans[name] + starts[scans["block"]] for name in ("start", "stop"))
    mobility = peaks[2] if len(peaks) > 2 else np.empty(0, np.float32)
    return Scans(
        scans["rt_min"].copy(),
        scans["low"],
        scans["high"],
        start,
        stop,
        scans["shift_ppm"],
        peaks[0],
        peaks[1],
        mobility,
    )


def _groups_in(blocks: list[Held], scans: dict[str, np.ndarray], sought: Sought, precision: Precision) -> np.ndarray:
    return best_groups(_joined(blocks, scans), sought, precision)


def _traces_in(blocks: list[Held], scans: dict[str, np.ndarray], sought: Sought, precision: Precision) -> list[Trace]:
    joined, traces = _joined(blocks, scans), []
    for isolated, since, until, mzs, mobility in zip(
        sought.precursor_mz, sought.earliest, sought.latest, sought.product_mz, sought.mobility, strict=True
    ):
        times, found = chromatograms(joined, isolated, since, until, mzs[mzs > 0], mobility, precision)
        traces.append((times, found[0].astype(np.float32)))
    return traces
