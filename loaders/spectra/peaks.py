"""What every reader of spectra checks, and plain peak lists."""

import re
from collections.abc import Iterable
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


def read_peak_list(lines: Iterable[tuple[int, str]], label: str) -> Scan:
    """m/z and intensity on each row. Headings may come first, and other cells after."""
    peaks: list[tuple[float, float]] = []
    for number, line in lines:
        if not (line := line.replace('"', "").strip()) or line[0] == "#" or not (peaks or line[0].isdigit()):
            continue
        cells = re.split(r"\s*[;\s]\s*", line)
        if len(cells) < 2 or cells[0].endswith(",") or re.search(r"\..*,", cells[0]):
            cells = line.split(",")
        if len(cells) > 2 and cells[0] == str(len(peaks)) and re.search(r"[.,]", cells[1]):
            del cells[0]  # a running number, as in mzPAF's examples
        try:
            mz, intensity = (float(cell.replace(",", ".")) for cell in cells[:2])
        except ValueError:
            raise InputError(f"{label}, row {number}: {line[:40]!r} is not an m/z and an intensity.") from None
        peaks.append((mz, intensity))
    if not any(intensity for _, intensity in peaks):
        raise InputError(f"{label} holds no peaks. Give mzML, MGF, or an m/z and an intensity on each row.")
    return checked_scan(label, 1, *np.array(peaks).T)
