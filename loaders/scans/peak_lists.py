"""One spectrum as a table of m/z and intensities. Unlike other tables, it may lack a header, or align by spaces."""

import csv
import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from ionrepo.loaders.scans.peaks import checked_scan
from ionrepo.loaders.sources.files import Source
from ionrepo.loaders.tables.base import Batch, NotResultsError, Table, header_scorer, known_headers, match_fields
from ionrepo.loaders.tables.cells import missing_fields, read_cells
from ionrepo.loaders.tables.opening import is_workbook_or_parquet, open_table
from ionrepo.loaders.tables.text import numbered_lines
from ionrepo.schema.runtime.errors import InputError
from ionrepo.schema.runtime.files import scratch_folder
from ionrepo.science.spectra.scans import Scan

_FIELDS = {
    "mz": ("m/z", "fragment_mz", "product_mz", "m/z array", "mass to charge", "m/z (Th)", "mass", "Masse"),
    "intensity": (
        *("intensity", "intensities", "intensity array", "Intensität", "intensité", "intens", "int", "I"),
        *("abundance", "abund", "height", "area", "counts", "relative intensity", "rel. intensity", "relative"),
    ),
}
_LOWEST_MZ, _HIGHEST_MZ = 10, 100_000
_MOST_LINES = 1_000_000
_NUMBER = re.compile(r"[-+]?[.,]?\d[\d., ]*([eE][-+]?\d+)?")


def read_peak_list(source: Source) -> Scan:
    with scratch_folder() as scratch:
        table: Table
        try:
            is_text = not is_workbook_or_parquet(source.head(8))
            table = _Lines(source) if is_text else open_table(source, scratch, header_scorer(known_headers(_FIELDS)))
        except NotResultsError as error:
            raise InputError(str(error)) from None
        if missing := missing_fields(_FIELDS, tuple(_FIELDS), table.header):
            raise InputError(f"{source.label} is no peak list. It lacks: {missing}.")
        mark = table.mark if isinstance(table, _Lines) else None
        parts = [
            (
                cells.number("mz", low=_LOWEST_MZ, high=_HIGHEST_MZ, required=True),
                cells.number("intensity", required=True),
            )
            for cells in read_cells(table, _FIELDS, mark)
        ]
    if not any(intensity.any() for _, intensity in parts):
        raise InputError(f"{source.label} holds no peaks. Give mzML, MGF, or an m/z and an intensity on each row.")
    return checked_scan(source.label, 1, *np.concatenate(parts, axis=1))


class _Lines:
    """The two columns of a text file: those that its last heading names, or else the first two."""

    def __init__(self, source: Source) -> None:
        self.label, self.header = source.label, ["m/z", "intensity"]
        self.warnings: list[str] = []
        heading, self._rows, rows = self._read(source)
        order = _named_columns(heading)
        if _are_numbered(rows) and (not order or len(heading) < len(rows[0])):
            rows = [cells[1:] for cells in rows]
        self._columns = [[cells[at] if at < len(cells) else "" for cells in rows] for at in order or (0, 1)]
        # No m/z is as large as 147,113, so its mark is a decimal one.
        marks = {found[1] for text in self._columns[0] if (found := re.search(r"\d\d([.,])\d+$", text))}
        self.decimal_marks = frozenset(marks)
        self.mark = marks.pop() if len(marks) == 1 else None

    def _read(self, source: Source) -> tuple[list[str], list[int], list[list[str]]]:
        heading, numbers, rows = list[str](), list[int](), list[list[str]]()
        for number, line in numbered_lines(source):
            if number > _MOST_LINES:
                raise InputError(f"{self.label} is longer than a peak list's limit of {_MOST_LINES:,} rows.")
            if not any(cells := _split(line.lstrip("# ").rstrip())):
                continue
            if line.lstrip().startswith("#") or not (rows or _is_peak(cells)):
                heading = cells if not rows and _named_columns(cells) else heading
                continue
            if re.fullmatch(r"\s*[\d.,]+ +\d{1,3}( \d{3})+(,\d+)?\s*", line) and "." not in line:
                raise InputError(
                    f"{self.label}, row {number}: in {line[:40]!r}, a space may part columns or thousands. "
                    "Save the list with tabs between its columns."
                )
            numbers.append(number)
            rows.append(cells)
        return heading, numbers, rows

    def batches(self, positions: list[int]) -> Iterator[Batch]:
        yield Batch([pa.array(self._columns[at], pa.string()) for at in positions], np.array(self._rows, int))


def _split(line: str) -> list[str]:
    """At tabs or semicolons if there are any, as spaces and commas may then be within numbers."""
    line = line[:1000]
    separator = next((own for own in "\t;|" if own in line), None)
    if separator is None:
        first, _, rest = line.partition(" ")
        separator = "," if not rest or first.endswith(",") or re.search(r"[^\d,].*,", first) else " "
    cells = [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]
    return [cell for cell in cells if cell] if separator == " " else cells


def _is_peak(cells: list[str]) -> bool:
    """Also a faulty one. A heading has no number in its first two cells, unless as in `Charge: 2`."""
    return not cells[0].endswith((":", "=")) and any(map(_NUMBER.fullmatch, cells[:2]))


def _named_columns(heading: list[str]) -> tuple[int, int] | None:
    """The positions of m/z and intensity. Of two columns, it is enough to know one."""
    named = match_fields(_FIELDS, [re.sub(r"\s*[(\[].*", "", name) for name in heading])
    mz, intensity = (named.get(field, [None])[0] for field in _FIELDS)
    if mz is not None:
        return mz, (0 if (mz, len(heading)) == (1, 2) else mz + 1) if intensity is None else intensity
    return None if intensity is None else (intensity - 1 if intensity else 1, intensity)


def _are_numbered(rows: list[list[str]]) -> bool:
    """With a running number first, as in mzPAF's examples and R's output."""
    firsts = [cells[0] if len(cells) > 2 else "" for cells in rows]
    return len(rows) > 1 and any(firsts == list(map(str, range(start, start + len(rows)))) for start in (0, 1))
