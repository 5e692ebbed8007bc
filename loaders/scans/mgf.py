"""Mascot generic format. Read here so that a fault is reported with its row, and a cut file is noticed."""

import re
from collections.abc import Iterator

import numpy as np

from ionrepo.loaders.scans.peaks import checked_scan
from ionrepo.loaders.sources.files import Source
from ionrepo.loaders.tables.text import numbered_lines
from ionrepo.schema.runtime.errors import InputError
from ionrepo.science.spectra.scans import Scan

_SCAN_IN_TITLE = re.compile(
    r"\bscan(?: ?number)?[=:] ?(\d+)|\.(\d+)\.\d+(?:\.\d{0,2})?(?:\.dta)?(?:\s|$)", re.IGNORECASE
)


def read_mgf(source: Source) -> Iterator[Scan]:
    defaults: dict[str, str] = {}
    fields, peaks, start, count = defaults, list[list[str]](), 0, 0
    for row, line in numbered_lines(source):
        line = line.strip()
        if start and line[:1].isdigit():
            peaks.append(line.split()[:2])
        elif line.upper() == "BEGIN IONS":
            if start:
                break
            fields, peaks, start = {"CHARGE": defaults.get("CHARGE", "")}, [], row
        elif start and line.upper() == "END IONS":
            count += 1
            yield _scan(fields, peaks, count, f"{source.label}, the spectrum at row {start}")
            fields, start = defaults, 0
        elif "=" in line:
            name, _, value = line.partition("=")
            fields[name.strip().upper()] = value.strip()
    if start:
        raise InputError(f"{source.label} is cut short: the spectrum at row {start} has no END IONS. Copy it again.")


def _scan(fields: dict[str, str], peaks: list[list[str]], count: int, where: str) -> Scan:
    titled = _SCAN_IN_TITLE.search(fields.get("TITLE", ""))
    listed = re.match(r"\d+", fields.get("SCANS", ""))
    try:
        mz, intensity = np.array(peaks, float).reshape(len(peaks), 2).T
        precursor_mz = float((fields.get("PEPMASS") or "nan").split()[0])
        seconds = float(re.split(r"(?<=\d)-", fields.get("RTINSECONDS") or "nan")[0])
    except ValueError:
        raise InputError(f"{where}: PEPMASS, RTINSECONDS and each peak's m/z and intensity must be numbers.") from None
    number = int(listed[0]) if listed else int(titled[1] or titled[2]) if titled else count
    charges = tuple(filter(None, map(int, re.findall(r"\d+", fields["CHARGE"]))))
    return checked_scan(where, number, mz, intensity, rt_min=seconds / 60, precursor_mz=precursor_mz, charges=charges)
