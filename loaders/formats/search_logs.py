"""Reads the logs that search tools write beside their results.

- DIA-NN's log gives its version, on the first line. The report itself does not.
- PLGS's _IA_Log.txt gives the search criteria twice. Its XML holds -1 for "automatic", so the values in force are
  taken from its `name = value` lines. For an unknown date of acquisition, it writes 30-Dec-1899.
"""

import re
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from ionrepo.loaders.sources import limits
from ionrepo.loaders.sources.source import Source
from ionrepo.loaders.tables.encodings import decode

_LOG_MARKERS = (b"(Data-Independent", b"<IA_PARAMS", b"MHPlus Window PPM")  # each log holds one of these
_PLGS_XML_WITHIN = 20_000  # characters from the log's start
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
# The criteria that are kept as numbers: ionrepo's key, and PLGS's name.
_PLGS_NUMBERS = {
    "resolution": "Resolution",
    "precursor_tolerance_ppm": "Precursor MHPlus Window PPM",
    "product_tolerance_ppm": "Product MHPlus Window PPM",
}


@dataclass(frozen=True)
class Criteria:
    """A search log, and what it says of its run or runs."""

    source: Source
    software: str
    text: str
    describes: set[str]  # the names of the runs, or the stems of the reports, that it may belong to
    version: str | None = None
    instrument: str | None = None
    acquired_at: datetime | None = None
    values: dict[str, Any] = field(default_factory=dict)  # the search's settings, by name


def read_criteria(source: Source) -> Criteria | None:
    """Return what a search log says; None if the file is no search log."""
    head = source.head(limits.CRITERIA_BYTES)
    # Most files are ruled out without decoding them. Without its zero bytes, UTF-16 reads as ASCII.
    as_ascii = head.replace(b"\0", b"")
    if not any(marker in as_ascii for marker in _LOG_MARKERS):
        return None
    text = decode(head).replace("\0", "")
    diann_title = re.match(r"\s*DIA-NN (?P<version>\d.*?)\s*\(Data-Independent", text)
    if diann_title:
        report_stem = source.stem.removesuffix(".log")
        return Criteria(
            source=source, software="DIA-NN", text=text, describes={report_stem}, version=diann_title["version"]
        )
    if "<IA_PARAMS" in text[:_PLGS_XML_WITHIN] or re.search(r"^Precursor MHPlus Window PPM\s*=", text, re.MULTILINE):
        return _plgs_criteria(source, text)
    return None


def log_name(software: str, run_or_stem: str) -> str | None:
    """Return the name of the log that a tool writes beside a result file; None for a tool whose log is not read."""
    return {"PLGS": f"{run_or_stem}_IA_Log.txt", "DIA-NN": f"{run_or_stem}.log.txt"}.get(software)


def _plgs_criteria(source: Source, text: str) -> Criteria:
    settings = re.findall(r"^([A-Z][\w /]*?) *= *([^\r\n]*)", text, re.MULTILINE)
    values: dict[str, Any] = {name: setting for name, setting in settings if name not in _PLGS_NUMBERS.values()}
    for key, name in _PLGS_NUMBERS.items():
        number = _first_value(text, rf"{name} *= *(\d+(?:[.,]\d+)?)")
        if number:
            values[key] = float(number.replace(",", "."))

    def labelled(label: str) -> str | None:
        return _first_value(text, rf"{label}:([^\r\n]*)")

    run_in_file_name = re.sub(r"_IA_Log$", "", source.stem, flags=re.IGNORECASE)
    return Criteria(
        source=source,
        software="PLGS",
        text=text,
        describes={run_in_file_name, labelled("Acquired Name") or run_in_file_name},
        version=_first_value(text, r"Version (\S+)"),
        instrument=labelled("Instrument Model"),
        acquired_at=_acquired_at(labelled("Acquired Date"), labelled("Acquired Time")),
        values=values,
    )


def _first_value(text: str, pattern: str) -> str | None:
    """Return the pattern's group in the first line that starts with it, without quotes; None if that is empty."""
    match = re.search(rf"^[ \t]*{pattern}", text, re.MULTILINE)
    if not match:
        return None
    return match[1].strip(' "') or None


def _acquired_at(date: str | None, time: str | None) -> datetime | None:
    """Return the moment of a date like 04-Oct-2019 and a time like 13:05:00; None if it is unknown or unreadable."""
    try:
        day, month, year = (date or "").lower().split("-")
        hour, minute, second = map(int, (time or "0:0:0").split(":"))
        moment = datetime(int(year), _MONTHS.index(month) + 1, int(day), hour, minute, second)
    except ValueError:
        return None
    return moment if moment.year > 1900 else None
