"""What a spectrum is searched for: its stated precursor, and the features that were isolated with it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ionrepo.science.chemistry.masses import ISOTOPE_STEP
from ionrepo.science.spectra.scans import Scan

WIDEST_WINDOW = 12  # m/z
_USUAL_CHARGES = (2, 3)
_SAME_PEAK = 15e-6
_MISSTATED = 50e-6  # instruments state a weak precursor's m/z this far off, and the nearest feature's is better
_MOST_CLONES = 8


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
