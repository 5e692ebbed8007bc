"""Excel workbooks. Cells become the text that a CSV would hold, so that one path reads both."""

import datetime
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from ionrepo.loaders.tables.base import COMPLETE, TITLE_ROWS, Batch, NotResultsError
from ionrepo.loaders.tables.cleaning import EXACT_BELOW
from ionrepo.loaders.tables.numbers import decimal_marks
from ionrepo.loaders.tables.spellings import MISSING_NUMBER
from ionrepo.loaders.tables.xlsx_size import refuse_oversized
from ionrepo.schema.runtime.errors import InputError, listing

_BATCH_ROWS = 50_000


@dataclass(frozen=True)
class _Candidate:
    sheet: str
    rating: int
    header: list[str]
    header_row: int
    texts: set[str]  # of its first rows


class WorkbookTable:
    def __init__(self, path: Path, label: str, score: Callable[[list[str]], int]) -> None:
        """The visible sheet, and the row in it, that `score` rates highest."""
        self._path, self.label = path, label
        self.warnings: list[str] = []
        sheets = [sheet for sheet in self._workbook().sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        visible = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
        candidates = [found for sheet in visible if (found := self._candidate(sheet, score))]
        if not candidates:
            raise NotResultsError(f"{label} is empty{', but for hidden sheets' * (len(visible) < len(sheets))}.")
        best = max(candidates, key=lambda found: found.rating)
        rivals = [found.sheet for found in candidates if found.rating >= max(min(best.rating, COMPLETE), 2)]
        if len(rivals) > 1:
            raise InputError(
                f"{label} has several sheets that could be the table ({listing(rivals)}). "
                "Save each as a file of its own, or hide all but one."
            )
        if others := [found.sheet for found in candidates if found.rating > 1 and found is not best]:
            self.warnings.append(f"{label}: the sheet {best.sheet!r} was read, and not {listing(map(repr, others))}.")
        self._sheet, self.header, self._header_row = best.sheet, best.header, best.header_row
        self.decimal_marks = decimal_marks(best.texts, "") | {"."}

    def _candidate(self, sheet: str, score: Callable[[list[str]], int]) -> _Candidate | None:
        refuse_oversized(self._path, sheet, self.label)
        top = list(islice(_rows(self._load(sheet)), TITLE_ROWS + 300))
        if not (headers := [[_text(cell).strip() for cell in row] for row in top[:TITLE_ROWS]]):
            return None
        best = max(headers, key=score)
        texts = {cell for row in top for cell in row if isinstance(cell, str)}
        return _Candidate(sheet, score(best), best, headers.index(best), texts)

    def _workbook(self) -> CalamineWorkbook:
        try:
            with self._path.open("rb") as file:  # by content: the file's name may end in anything
                return CalamineWorkbook.from_filelike(file)
        except CalamineError as error:
            raise NotResultsError(f"{self.label} cannot be read as an Excel workbook ({error}).") from None

    def _load(self, sheet: str) -> CalamineSheet:
        try:
            return self._workbook().get_sheet_by_name(sheet)
        except CalamineError as error:
            raise InputError(f"{self.label} is damaged ({error}). Save it again.") from None

    def batches(self, positions: list[int]) -> Iterator[Batch]:
        sheet, first = self._load(self._sheet), self._header_row + 1
        rows = islice(self._unmerged_rows(sheet), first, None)
        while found := [[row[position] for position in positions] for row in islice(rows, _BATCH_ROWS)]:
            yield Batch([_column(cells) for cells in zip(*found, strict=True)], first + 1 + np.arange(len(found)))
            first += len(found)

    def _unmerged_rows(self, sheet: CalamineSheet) -> Iterator[list[Any]]:
        """Below the header, each cell of a merged range has the range's value. A caption across the table has not."""
        offset, width = sheet.start[1] if sheet.start else 0, sum(map(bool, self.header))
        starting: dict[int, list[tuple[int, range]]] = {}
        for (top, left), (bottom, right) in sheet.merged_cell_ranges or []:
            columns = range(left - offset, min(right - offset + 1, len(self.header)))
            if top > self._header_row and left >= offset and 0 < len(columns) < max(width, 2):
                starting.setdefault(top, []).append((bottom, columns))
        merged: dict[int, tuple[int, Any]] = {}  # by column: the last row, and the value
        for number, row in enumerate(_rows(sheet)):
            for bottom, columns in starting.get(number, ()):
                merged |= dict.fromkeys(columns, (bottom, row[columns[0]]))
            for column, (bottom, value) in merged.items():
                if number <= bottom:
                    row[column] = value
            yield row


def _rows(sheet: CalamineSheet) -> Iterator[list[Any]]:
    """From the sheet's first row, and from its first column that holds anything."""
    return sheet.iter_rows() if sheet.height else iter([])


def _column(cells: tuple[Any, ...]) -> pa.Array:
    """Real numbers have no decimal mark to doubt, also where words for "missing" or typed numbers stand among them."""
    others = {cell for cell in cells if type(cell) not in (int, float)}
    if others <= {""}:
        return pa.array([None if cell == "" else cell for cell in cells], pa.float64())
    texts = pa.array(map(_text, cells), pa.string())
    if pc.all(pc.match_substring_regex(pa.array(map(_text, others)), rf"{MISSING_NUMBER}|^[-+\d.,\s]+$")).as_py():
        is_real = pa.array([type(cell) is float for cell in cells])
        return pc.if_else(is_real, pc.replace_substring_regex(texts, r"^(-?\d+\.\d{3})$", r"\10"), texts)
    return texts


def _text(cell: Any) -> str:
    if isinstance(cell, datetime.date):
        return cell.isoformat()
    if type(cell) in (int, float) and abs(cell) >= EXACT_BELOW:
        return np.format_float_scientific(cell, trim="-")
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)
