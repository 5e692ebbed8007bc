"""Files of spectra, recognized by their content."""

import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from ionrepo.loaders.scans.mgf import read_mgf
from ionrepo.loaders.scans.mzml import read_mzml
from ionrepo.loaders.scans.peak_lists import read_peak_list
from ionrepo.loaders.sources.files import Source, find_sources
from ionrepo.loaders.tables.opening import is_workbook_or_parquet
from ionrepo.loaders.tables.text import HEAD_BYTES, decode, wide_encoding
from ionrepo.schema.runtime.errors import InputError, NotFoundError, listing
from ionrepo.science.spectra.scans import Scan

_CONVERT = "is neither mzML nor MGF. Convert raw data with msconvert or ThermoRawFileParser."


def kind_of(source: Source) -> str | None:
    """mzML, MGF, or None."""
    head = decode(source.head(HEAD_BYTES))
    if re.search(r"<(indexed)?mzML\b", head):
        return "mzML"
    return "MGF" if re.search(r"^\s*BEGIN IONS", head, re.IGNORECASE | re.MULTILINE) else None


def find_runs(paths: list[Path], scratch: Path) -> list[Source]:
    """Other files in a folder or zip are passed over."""
    found = []
    for source in find_sources(paths, scratch):
        if kind_of(source):
            found.append(source)
        elif source.collection is None:
            raise InputError(f"{source.label} {_CONVERT}")
    if not found:
        raise InputError(f"There is no mzML or MGF file in {listing(paths)}.")
    if twice := [name for name, count in Counter(source.stem for source in found).items() if count > 1]:
        raise InputError(f"Two files give one run's name: {listing(twice)}. Rename one, or leave it out.")
    return found


def read_scans(source: Source, *, with_ms1: bool = False) -> Iterator[Scan]:
    return read_mzml(source, with_ms1) if kind_of(source) == "mzML" else read_mgf(source)


def read_one(source: Source, number: int | None) -> Scan:
    """A peak list, or one MS2 scan of a run."""
    if not kind_of(source):
        head = source.head(200)
        is_binary = b"\0" in head and not wide_encoding(head) and not is_workbook_or_parquet(head)
        if is_binary or head.lstrip().startswith(b"<"):
            raise InputError(f"{source.label} {_CONVERT}")
        if number is not None:
            raise InputError(f"{source.label} is one peak list, and has no scans to choose from.")
        return read_peak_list(source)
    numbers = []
    for scan in read_scans(source):
        if scan.number == number:
            return scan
        numbers.append(scan.number)
    if number is None and len(numbers) == 1:
        return scan
    held = f"{len(numbers):,} MS2 scans" + (f", from {min(numbers)} to {max(numbers)}" if numbers else "")
    if number is None:
        raise InputError(f"{source.label} has {held}. Choose one with --scan.")
    raise NotFoundError(f"{source.label} has no MS2 scan {number}. It has {held}.")
