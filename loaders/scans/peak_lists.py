"""One spectrum as a table of m/z and intensities. Unlike other tables, it may lack a header, or align by spaces."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ionrepo.loaders.scans.peaks import checked_scan
from ionrepo.loaders.sources.source import Source
from ionrepo.loaders.tables.base import CellBatch, Table, UnwantedFileError, header_scorer, known_headers, match_fields
from ionrepo.loaders.tables.cells import missing_fields, read_cells
from ionrepo.loaders.tables.opening import is_workbook_or_parquet, open_table
from ionrepo.loaders.tables.text import numbered_lines
from ionrepo.schema.runtime.errors import InputError
from ionrepo.schema.runtime.files import scratch_folder
from ionrepo.science.spectra.scans import Scan

_FIELDS = {
    "mz": ("m/z", "fragment_mz", "product_mz", "m/z array", "mass to charge", "m/z (Th)", "mass", "Masse"),
    "intensity": (
        "intensity",
        "intensities",
        "intensity array",
        "Intensität",
        "intensité",
        "intens",
        "int",
        "I",
        "abundance",
        "abund",
        "height",
        "area",
        "counts",
        "relative intensity",
        "rel. intensity",
        "relative",
    ),
}
_LOWEST_MZ = 10
_HIGHEST_MZ = 100_000
_MOST_LINES = 1_000_000
_LONGEST_LINE = 1000  # characters; the rest is not read
_SIGNATURE_BYTES = 8
_NUMBER = re.compile(r"[-+]?[.,]?\d[\d., ]*([eE][-+]?\d+)?")
_MAY_HAVE_SPACED_THOUSANDS = re.compile(r"\s*[\d,]+ +\d{1,3}( \d{3})+(,\d+)?\s*")  # as `200,5 1 300` may


def read_peak_list(source: Source) -> Scan:
    """Return the spectrum in a text file, a workbook or a Parquet file, as scan 1."""
    mz_parts = []
    intensity_parts = []
    with scratch_folder() as scratch:
        table = _open(source, scratch)
        missing = missing_fields(_FIELDS, tuple(_FIELDS), table.header)
        if missing:
            raise InputError(f"{source.label} is no peak list. It lacks: {missing}.")
        decimal_mark = table.only_decimal_mark() if isinstance(table, _TextPeakList) else None
        for cells in read_cells(table, _FIELDS, decimal_mark):
            mz_parts.append(cells.number("mz", low=_LOWEST_MZ, high=_HIGHEST_MZ, required=True))
            intensity_parts.append(cells.number("intensity", required=True))
    if not any(intensity.any() for intensity in intensity_parts):
        raise InputError(f"{source.label} holds no peaks. Give mzML, MGF, or an m/z and an intensity on each row.")
    return checked_scan(source.label, 1, np.concatenate(mz_parts), np.concatenate(intensity_parts))


def _open(source: Source, scratch: Path) -> Table:
    try:
        if is_workbook_or_parquet(source.head(_SIGNATURE_BYTES)):
            return open_table(source, scratch, header_scorer(known_headers(_FIELDS)))
        return _TextPeakList(source)
    except UnwantedFileError as error:
        raise InputError(str(error)) from None


class _Positions(NamedTuple):
    """Which columns hold the peaks, counted from 0."""

    mz: int
    intensity: int


@dataclass
class _Lines:
    """A text file's lines, as cells."""

    heading: list[str] = field(default_factory=list)  # the last line before the peaks that names one of their columns
    peaks: list[list[str]] = field(default_factory=list)
    row_numbers: list[int] = field(default_factory=list)  # of the peaks, in the file


class _TextPeakList:
    """A text file as a Table of two columns: those that its heading names, or else its first two."""

    def __init__(self, source: Source) -> None:
        self.label = source.label
        self.header = ["m/z", "intensity"]
        self.warnings: list[str] = []
        lines = _read_lines(source)
        named_positions = _positions_named_by(lines.heading)
        peaks = lines.peaks
        # A heading that is as long as the rows has a cell for their running number too, so its positions allow for it.
        if _have_running_numbers(peaks) and (not named_positions or len(lines.heading) < len(peaks[0])):
            peaks = [cells[1:] for cells in peaks]
        positions = named_positions or _Positions(mz=0, intensity=1)
        mz_texts = _column(peaks, positions.mz)
        self._columns = [mz_texts, _column(peaks, positions.intensity)]
        self._row_numbers = lines.row_numbers
        # A mark after two digits of an m/z cannot part thousands, as no m/z is as large as 147,113.
        marks = (re.search(r"\d\d([.,])\d+$", text) for text in mz_texts)
        self.decimal_marks = frozenset(mark[1] for mark in marks if mark)

    def only_decimal_mark(self) -> str | None:
        """Return the decimal mark, if the m/z show exactly one."""
        return next(iter(self.decimal_marks)) if len(self.decimal_marks) == 1 else None

    def batches(self, positions: list[int]) -> Iterator[CellBatch]:
        columns = [pa.array(self._columns[position], pa.string()) for position in positions]
        yield CellBatch(columns, np.array(self._row_numbers, int))


def _column(rows: list[list[str]], position: int) -> list[str]:
    return [cells[position] if position < len(cells) else "" for cells in rows]


def _read_lines(source: Source) -> _Lines:
    """Return a file's peaks and heading. From the first peak on, every line but a comment is taken for a peak."""
    lines = _Lines()
    for number, line in numbered_lines(source):
        if number > _MOST_LINES:
            raise InputError(f"{source.label} is longer than a peak list's limit of {_MOST_LINES:,} rows.")
        cells = _split(line.lstrip("# ").rstrip())
        if not any(cells):
            continue
        is_comment = line.lstrip().startswith("#")
        if not is_comment and (lines.peaks or _looks_like_peak(cells)):
            if _MAY_HAVE_SPACED_THOUSANDS.fullmatch(line):
                raise InputError(
                    f"{source.label}, row {number}: in {line[:40]!r}, a space may part columns or thousands. "
                    "Save the list with tabs between its columns."
                )
            lines.peaks.append(cells)
            lines.row_numbers.append(number)
        elif not lines.peaks and _positions_named_by(cells):
            lines.heading = cells
    return lines


def _split(line: str) -> list[str]:
    line = line[:_LONGEST_LINE]
    separator = _separator_of(line)
    reader = csv.reader([line], delimiter=separator, skipinitialspace=True)
    cells = [cell.strip() for cell in next(reader, [])]
    return [cell for cell in cells if cell] if separator == " " else cells


def _separator_of(line: str) -> str:
    # These come first, because spaces and commas may also stand within numbers.
    for separator in "\t;|":
        if separator in line:
            return separator
    first_word, _, rest = line.partition(" ")
    # A comma that ends the first word, or follows anything but digits in it, is no decimal mark.
    if not rest or first_word.endswith(",") or re.search(r"[^\d,].*,", first_word):
        return ","
    return " "


def _looks_like_peak(cells: list[str]) -> bool:
    """Return whether one of the first two cells is a number, as also in a faulty peak. `Charge: 2` does not count."""
    return not cells[0].endswith((":", "=")) and any(map(_NUMBER.fullmatch, cells[:2]))


def _positions_named_by(heading: list[str]) -> _Positions | None:
    """Return the columns that a heading names, or None. If it names only one, its neighbour is the other."""
    names_without_units = [re.sub(r"\s*[(\[].*", "", name) for name in heading]
    positions_by_field = match_fields(_FIELDS, names_without_units)
    mz = positions_by_field["mz"][0] if "mz" in positions_by_field else None
    intensity = positions_by_field["intensity"][0] if "intensity" in positions_by_field else None
    if mz is None:
        if intensity is None:
            return None
        mz = intensity - 1 if intensity > 0 else 1
    elif intensity is None:
        is_last_of_two = mz == 1 and len(heading) == 2
        intensity = 0 if is_last_of_two else mz + 1
    return _Positions(mz=mz, intensity=intensity)


def _have_running_numbers(rows: list[list[str]]) -> bool:
    """Return whether the rows count up from 0 or 1 before their peaks, as in mzPAF's examples and R's output."""
    if len(rows) < 2 or any(len(cells) <= 2 for cells in rows):
        return False
    first_cells = [cells[0] for cells in rows]
    return any(first_cells == [str(start + index) for index in range(len(rows))] for start in (0, 1))
