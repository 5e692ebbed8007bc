"""What every reader of spectra checks."""

from typing import Any

import numpy as np

from ionrepo.schema.errors import InputError
from ionrepo.science.spectra.scans import Scan

CENTROID_IT = "Convert it again with peak picking, as in: msconvert --filter 'peakPicking vendor'"
_PROFILE_STEP = 1.2e-5  # of m/z: closer than an instrument resolves


def checked_scan(where: str, number: int, mz: np.ndarray, intensity: np.ndarray, **described: Any) -> Scan:
    if len(mz) != len(intensity) or not (np.isfinite(mz) & np.isfinite(intensity) & (mz >= 0) & (intensity >= 0)).all():
        raise InputError(f"{where}: each peak needs an m/z and an intensity, and neither may be negative.")
    order = mz.argsort(kind="stable")
    order = order[(intensity[order] > 0) & (mz[order] > 0)]
    mz, intensity = mz[order], intensity[order]
    if described.get("level", 2) == 2 and len(mz) > 200 and np.median(np.diff(mz) / mz[1:]) < _PROFILE_STEP:
        raise InputError(f"{where} looks like a profile spectrum. {CENTROID_IT}")
    return Scan(number, mz, intensity, **described)
