"""Mascot generic format. It is read here, so that a fault is reported with its row, and a cut file is noticed."""

import re
from collections.abc import Iterator

import numpy as np

from ionrepo.loaders.scans.peaks import checked_scan
from ionrepo.loaders.sources.source import Source
from ionrepo.loaders.tables.text import numbered_lines
from ionrepo.schema.runtime.errors import InputError
from ionrepo.science.spectra.scans import Scan

# As in `scan=12` and `Scan Number: 12`, or as in `run.12.12.2`, which has the first and last scan and the charge.
_SCAN_IN_TITLE = re.compile(
    r"\bscan(?: ?number)?[=:] ?(\d+)|\.(\d+)\.\d+(?:\.\d{0,2})?(?:\.dta)?(?:\s|$)", re.IGNORECASE
)


def read_mgf(source: Source) -> Iterator[Scan]:
    """Yield a file's spectra, in order. Of the fields outside of them, only CHARGE counts: as their default."""
    file_fields: dict[str, str] = {}
    fields = file_fields  # where a line NAME=VALUE goes
    peaks: list[list[str]] = []
    start_row = None  # of the spectrum that is being read
    n_spectra = 0
    for row, line in numbered_lines(source):
        line = line.strip()
        if start_row and line[:1].isdigit():
            peaks.append(line.split()[:2])
        elif line.upper() == "BEGIN IONS":
            if start_row:
                break  # the spectrum before has not ended
            start_row = row
            fields = {"CHARGE": file_fields.get("CHARGE", "")}
            peaks = []
        elif start_row and line.upper() == "END IONS":
            n_spectra += 1
            yield _scan(fields, peaks, position=n_spectra, where=f"{source.label}, the spectrum at row {start_row}")
            start_row = None
            fields = file_fields
        elif "=" in line:
            name, _, value = line.partition("=")
            fields[name.strip().upper()] = value.strip()
    if start_row:
        raise InputError(
            f"{source.label} is cut short: the spectrum at row {start_row} has no END IONS. Copy it again."
        )


def _scan(fields: dict[str, str], peaks: list[list[str]], position: int, where: str) -> Scan:
    try:
        mz, intensity = np.array(peaks, float).reshape(len(peaks), 2).T
        precursor_mz = float((fields.get("PEPMASS") or "nan").split()[0])  # an intensity may follow
        rt_s = float(re.split(r"(?<=\d)-", fields.get("RTINSECONDS") or "nan")[0])  # of a range, the start
    except ValueError:
        raise InputError(f"{where}: PEPMASS, RTINSECONDS and each peak's m/z and intensity must be numbers.") from None
    charges = [int(digits) for digits in re.findall(r"\d+", fields["CHARGE"])]  # as in `2+ and 3+`
    return checked_scan(
        where,
        _scan_number(fields, position),
        mz,
        intensity,
        rt_min=rt_s / 60,
        precursor_mz=precursor_mz,
        charges=tuple(charge for charge in charges if charge),
    )


def _scan_number(fields: dict[str, str], position: int) -> int:
    """Return the number in SCANS, or else that in TITLE, or else the spectrum's position in the file."""
    in_scans = re.match(r"\d+", fields.get("SCANS", ""))
    if in_scans:
        return int(in_scans[0])
    in_title = _SCAN_IN_TITLE.search(fields.get("TITLE", ""))
    if in_title:
        return int(in_title[1] or in_title[2])
    return position
