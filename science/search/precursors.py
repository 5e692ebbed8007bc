"""What a spectrum is searched for: its stated precursor, and the features that were isolated with it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from ionrepo.science.arrays.robust import robust_sd
from ionrepo.science.chemistry.masses import ISOTOPE_STEP
from ionrepo.science.spectra.scans import Scan

WIDEST_WINDOW = 12  # m/z
_USUAL_CHARGES = (2, 3)
_SAME_PEAK = 15e-6
_MISSTATED = 50e-6  # instruments state a weak precursor's m/z this far off, and the nearest feature's is better
_MOST_CLONES = 8
FEWEST_TO_CALIBRATE, _PER_KNOT = 20, 150


class Probe(NamedTuple):
    """The probes of one spectrum and slot are alternatives. Slot 0 is the stated precursor."""

    spectrum: int
    slot: int
    mz: float
    charge: int
    isotope: int  # how many isotope peaks the stated m/z lies above this one
    feature: int  # or -1


def has_usable_window(scan: Scan) -> bool:
    return scan.window is not None and scan.window[1] - scan.window[0] <= WIDEST_WINDOW


def probes_of(scans: Sequence[Scan], features: pd.DataFrame, with_clones: bool) -> list[Probe]:
    mz, charge, area, start, end = (
        features[name].to_numpy() for name in ("mz", "charge", "area", "start_min", "end_min")
    )
    probes: list[Probe] = []
    for number, scan in enumerate(scans):
        stated = scan.precursor_mz
        low, high = scan.window if scan.window and has_usable_window(scan) else (stated, stated)
        near = np.arange(*mz.searchsorted([min(low, stated) - 2.1, max(high, stated) + 0.1]))
        near = near[(start[near] <= scan.rt_min) & (scan.rt_min <= end[near])]
        steps = (stated - mz[near]) * charge[near] / ISOTOPE_STEP
        isotope = steps.round().clip(0, 2).astype(int)
        distance = np.abs(steps - isotope) / (stated * charge[near])
        distance[~np.isin(charge[near], scan.charges or charge[near])] = np.inf
        is_stated = distance <= min(max(distance.min(initial=np.inf), _SAME_PEAK), _MISSTATED)
        own = {
            (int(charge[feature]), step): Probe(number, 0, mz[feature], int(charge[feature]), step, feature)
            for feature, step in zip(near[is_stated].tolist(), isotope[is_stated].tolist(), strict=True)
        }
        for z in scan.charges or {z for z, _ in own} or _USUAL_CHARGES:
            for step in range(1 if any(z == known for known, _ in own) else 2):
                own.setdefault((z, step), Probe(number, 0, stated - step * ISOTOPE_STEP / z, z, step, -1))
        probes += own.values()
        if with_clones and has_usable_window(scan):
            # A feature counts also if only its second isotope peak was isolated.
            near = near[
                ~is_stated & (charge[near] > 1) & (mz[near] + ISOTOPE_STEP / charge[near] >= low) & (mz[near] <= high)
            ]
            strongest = near[np.argsort(-area[near], kind="stable")[:_MOST_CLONES]].tolist()
            probes += [Probe(number, slot, mz[one], int(charge[one]), 0, one) for slot, one in enumerate(strongest, 1)]
    return probes


@dataclass(frozen=True)
class Calibration:
    """The precursors' error in ppm over time, and the fragments' as a share of their tolerance."""

    spread: float
    times: np.ndarray = field(default_factory=lambda: np.zeros(1))
    errors: np.ndarray = field(default_factory=lambda: np.zeros(1))
    fragment_error: float = 0.0
    fragment_spread: float = 0.5

    @classmethod
    def fit(cls, rt_min: np.ndarray, ppm: np.ndarray, fragment_errors: np.ndarray) -> "Calibration | None":
        """Fit a run's mass errors over time, from confident hits: a line through the medians of successive groups."""
        if len(ppm) < FEWEST_TO_CALIBRATE:
            return None
        rt_min = np.nan_to_num(rt_min)
        groups = np.array_split(rt_min.argsort(), max(len(ppm) // _PER_KNOT, 1))
        times, errors = (np.array([np.median(values[own]) for own in groups]) for values in (rt_min, ppm))
        # The errors have long tails, which a robust spread alone would cut off.
        left = np.sort(np.abs(ppm - np.interp(rt_min, times, errors)))[: int(0.99 * len(ppm))]
        centre = float(np.median(fragment_errors))
        spreads = max(float(np.sqrt(np.mean(left**2))), 1), max(float(robust_sd(fragment_errors - centre)), 0.05)
        return cls(spreads[0], times, errors, centre, spreads[1])

    def corrected(self, mz: float, rt_min: float) -> float:
        return mz / (1 + float(np.interp(rt_min if rt_min >= 0 else 0, self.times, self.errors)) / 1e6)
