"""What a spectrum is searched for: its stated precursor, and the MS1 features that were isolated with it.

Searching it again for those is the cloning of DeMix (Zhang et al., Mol. Cell. Proteomics 2014).

1. Take the features that elute at the spectrum's time, in or just below its isolation window.
2. The one that has one of its first three isotope peaks nearest to the stated m/z is the stated precursor, and gives
   its monoisotopic m/z. Any other within 15 ppm is an alternative.
3. The stated m/z itself is tried too. Where no feature has its charge, it is also tried as a second isotope peak.
4. Up to eight of the other features in the window, of charge 2 or more and the largest first, get a clone each.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ionrepo.science.chemistry.masses import ISOTOPE_STEP
from ionrepo.science.spectra.scans import Scan

WIDEST_WINDOW_MZ = 12
STATED_SLOT = 0
NO_FEATURE = -1
_USUAL_CHARGES = (2, 3)
_HIGHEST_STATED_ISOTOPE = 2
_REACH_BELOW_MZ = 2.1  # a monoisotopic peak may lie two isotopes below the stated one
_REACH_ABOVE_MZ = 0.1
_SAME_PEAK = 15e-6  # as a share of the m/z
_MISSTATED = 50e-6  # instruments state a weak precursor's m/z this far off, and the nearest feature's is better
_MOST_CLONES = 8


class Probe(NamedTuple):
    """A precursor to search a spectrum for. The probes of one spectrum and slot are alternatives."""

    spectrum: int  # its position among the run's scans
    slot: int  # STATED_SLOT, or from 1 for the clones
    mz: float  # monoisotopic
    charge: int
    isotope: int  # how many isotope peaks the stated m/z lies above this one
    feature: int  # its row among the run's features, or NO_FEATURE


class _Features(NamedTuple):
    """The features' columns as arrays, which are quicker to index than a table."""

    mz: np.ndarray  # ascending
    charge: np.ndarray
    area: np.ndarray
    start_min: np.ndarray
    end_min: np.ndarray


def usable_window(scan: Scan) -> tuple[float, float] | None:
    """Return the scan's isolation window, if it states one that is narrow enough to clone the spectrum for."""
    if scan.window is None:
        return None
    low, high = scan.window
    return scan.window if high - low <= WIDEST_WINDOW_MZ else None


def probes_of(scans: Sequence[Scan], feature_table: pd.DataFrame, *, with_clones: bool) -> list[Probe]:
    """Return the probes of all the scans, in their order. `feature_table` is that of `find_features`."""
    features = _Features._make(feature_table[name].to_numpy() for name in _Features._fields)
    probes = []
    for spectrum, scan in enumerate(scans):
        window = usable_window(scan)
        nearby = _features_near(scan, window, features)
        is_stated, isotope = _which_are_stated(scan, features.mz[nearby], features.charge[nearby])
        probes += _stated_probes(spectrum, scan, features, nearby[is_stated], isotope[is_stated])
        if with_clones and window:
            probes += _cloned_probes(spectrum, window, features, nearby[~is_stated])
    return probes


def _features_near(scan: Scan, window: tuple[float, float] | None, features: _Features) -> np.ndarray:
    """Return the features that elute at the scan's time, and may have a peak in its window or at its stated m/z."""
    stated_mz = scan.precursor_mz
    low, high = window or (stated_mz, stated_mz)
    first, end = features.mz.searchsorted(
        [min(low, stated_mz) - _REACH_BELOW_MZ, max(high, stated_mz) + _REACH_ABOVE_MZ]
    )
    in_range = np.arange(first, end)
    return in_range[(features.start_min[in_range] <= scan.rt_min) & (scan.rt_min <= features.end_min[in_range])]


def _which_are_stated(scan: Scan, mz: np.ndarray, charge: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return whether each of these features may be the stated precursor, and which of its isotopes was stated."""
    isotope_steps = (scan.precursor_mz - mz) * charge / ISOTOPE_STEP
    isotope = isotope_steps.round().clip(0, _HIGHEST_STATED_ISOTOPE).astype(int)
    relative_error = np.abs(isotope_steps - isotope) / (scan.precursor_mz * charge)
    if scan.charges:
        relative_error[~np.isin(charge, scan.charges)] = np.inf
    smallest_error = relative_error.min(initial=np.inf)
    return relative_error <= min(max(smallest_error, _SAME_PEAK), _MISSTATED), isotope


def _stated_probes(
    spectrum: int, scan: Scan, features: _Features, stated_features: np.ndarray, isotopes: np.ndarray
) -> list[Probe]:
    """Return the alternatives for the stated precursor: at most one for each charge and isotope."""
    probes = {}
    for feature, isotope in zip(stated_features.tolist(), isotopes.tolist(), strict=True):
        charge = int(features.charge[feature])
        probes[charge, isotope] = Probe(
            spectrum, STATED_SLOT, mz=features.mz[feature], charge=charge, isotope=isotope, feature=feature
        )
    charges_with_feature = {charge for charge, _ in probes}
    for charge in scan.charges or charges_with_feature or _USUAL_CHARGES:
        for isotope in (0,) if charge in charges_with_feature else (0, 1):
            if (charge, isotope) not in probes:
                mz = scan.precursor_mz - isotope * ISOTOPE_STEP / charge
                probes[charge, isotope] = Probe(
                    spectrum, STATED_SLOT, mz=mz, charge=charge, isotope=isotope, feature=NO_FEATURE
                )
    return list(probes.values())


def _cloned_probes(spectrum: int, window: tuple[float, float], features: _Features, others: np.ndarray) -> list[Probe]:
    """Return a probe for each of the largest of the `others` that were isolated, if only by their second isotope."""
    low, high = window
    mz = features.mz[others]
    charge = features.charge[others]
    isolated = others[(charge > 1) & (mz + ISOTOPE_STEP / charge >= low) & (mz <= high)]
    largest = isolated[np.argsort(-features.area[isolated], kind="stable")[:_MOST_CLONES]]
    return [
        Probe(spectrum, slot, mz=features.mz[feature], charge=int(features.charge[feature]), isotope=0, feature=feature)
        for slot, feature in enumerate(largest.tolist(), STATED_SLOT + 1)
    ]
