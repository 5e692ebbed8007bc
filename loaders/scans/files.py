"""Files of spectra, recognized by their content."""

import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from ionrepo.loaders.scans.mgf import read_mgf
from ionrepo.loaders.scans.mzml import read_mzml
from ionrepo.loaders.scans.peak_lists import read_peak_list
from ionrepo.loaders.sources.files import find_sources
from ionrepo.loaders.sources.source import Source
from ionrepo.loaders.tables.encodings import decode, wide_encoding
from ionrepo.loaders.tables.opening import is_workbook_or_parquet
from ionrepo.loaders.tables.text import HEAD_BYTES
from ionrepo.schema.runtime.errors import InputError, NotFoundError, listing
from ionrepo.schema.runtime.messages import advice, option
from ionrepo.science.spectra.scans import Scan

_NEEDS_CONVERTING = "is neither mzML nor MGF. Convert raw data with msconvert or ThermoRawFileParser."
_BYTES_TO_TELL_A_TABLE = 200


def kind_of(source: Source) -> str | None:
    """Return "mzML" or "MGF", or None for any other file."""
    head = decode(source.head(HEAD_BYTES))
    if re.search(r"<(indexed)?mzML\b", head):
        return "mzML"
    if re.search(r"^\s*BEGIN IONS", head, re.IGNORECASE | re.MULTILINE):
        return "MGF"
    return None


def find_runs(paths: list[Path], scratch: Path) -> list[Source]:
    """Return the mzML and MGF files under the paths. Any other is passed over in a folder or zip, and else refused."""
    runs = []
    for source in find_sources(paths, scratch):
        if kind_of(source):
            runs.append(source)
        elif source.collection is None:
            raise InputError(f"{source.label} {_NEEDS_CONVERTING}")
    if not runs:
        raise InputError(f"There is no mzML or MGF file in {listing(paths)}.")
    repeated_names = [name for name, count in Counter(run.stem for run in runs).items() if count > 1]
    if repeated_names:
        raise InputError(f"Two files give one run's name: {listing(repeated_names)}. Rename one, or leave it out.")
    return runs


def read_scans(source: Source, *, with_ms1: bool = False) -> Iterator[Scan]:
    """Yield the MS2 scans of an mzML or MGF file, and if asked the MS1 scans too, in the file's order."""
    return read_mzml(source, with_ms1=with_ms1) if kind_of(source) == "mzML" else read_mgf(source)


def read_one(source: Source, number: int | None) -> Scan:
    """Return a peak list's spectrum, or a run's MS2 scan of this number. A run with only one needs no number."""
    if kind_of(source):
        return _scan_of_run(source, number)
    if not _may_be_table(source):
        raise InputError(f"{source.label} {_NEEDS_CONVERTING}")
    if number is not None:
        raise InputError(f"{source.label} is one peak list, and has no scans to choose from.")
    return read_peak_list(source)


def _may_be_table(source: Source) -> bool:
    head = source.head(_BYTES_TO_TELL_A_TABLE)
    is_other_binary = b"\0" in head and not wide_encoding(head) and not is_workbook_or_parquet(head)
    is_xml = head.lstrip().startswith(b"<")
    return not is_other_binary and not is_xml


def _scan_of_run(source: Source, number: int | None) -> Scan:
    numbers = []
    for scan in read_scans(source):
        if scan.number == number:
            return scan
        numbers.append(scan.number)
    if number is None and len(numbers) == 1:
        return scan
    content = f"{len(numbers):,} MS2 scans"
    if numbers:
        content += f", from {min(numbers)} to {max(numbers)}"
    if number is None:
        raise InputError(f"{source.label} has {content}. Choose one" + advice(f" with {option('scan')}") + ".")
    raise NotFoundError(f"{source.label} has no MS2 scan {number}. It has {content}.")
