"""What every reader of spectra checks."""

from typing import Any

import numpy as np

from ionrepo.schema.runtime.errors import InputError
from ionrepo.science.spectra.scans import Scan

CENTROID_IT = "Convert it again with peak picking, as in: msconvert --filter 'peakPicking vendor'"
_PROFILE_STEP = 1.2e-5  # of m/z: closer than an instrument resolves


def checked_scan(where: str, number: int, mz: np.ndarray, intensity: np.ndarray, **described: Any) -> Scan:
    require_sound(where, mz, intensity)
    order = mz.argsort(kind="stable")
    order = order[(intensity[order] > 0) & (mz[order] > 0)]
    mz, intensity = mz[order].astype(float, copy=False), intensity[order].astype(float, copy=False)
    if described.get("level", 2) == 2 and looks_like_profile(mz):
        raise InputError(f"{where} looks like a profile spectrum. {CENTROID_IT}")
    return Scan(number, mz, intensity, **described)


def require_sound(where: str, mz: np.ndarray, intensity: np.ndarray) -> None:
    if len(mz) != len(intensity) or not all(
        own.min(initial=0) >= 0 and own.max(initial=0) < np.inf for own in (mz, intensity)
    ):
        raise InputError(f"{where}: each peak needs an m/z and an intensity, and neither may be negative.")


def looks_like_profile(mz: np.ndarray) -> bool:
    return len(mz) > 200 and 2 * int(np.count_nonzero(np.diff(mz) < _PROFILE_STEP * mz[1:])) > len(mz)
