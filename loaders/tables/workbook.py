"""Excel workbooks. Cells become the text that a CSV would hold, so that one path reads both."""

import datetime
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from python_calamine import CalamineError, CalamineWorkbook

from ionrepo.loaders.tables.base import TITLE_ROWS, Batch, NotResultsError
from ionrepo.loaders.tables.numbers import decimal_marks
from ionrepo.schema.errors import InputError

_BATCH_ROWS = 50_000


class WorkbookTable:
    def __init__(self, path: Path, label: str, score: Callable[[list[str]], int]) -> None:
        """The sheet, and the row in it, that `score` rates highest."""
        self._path, self.label = path, label
        self.warnings: list[str] = []
        candidates = []
        for sheet in self._workbook().sheet_names:
            top = list(islice(self._rows(sheet), TITLE_ROWS + 300))
            headers = [[_text(cell).strip() for cell in row] for row in top[:TITLE_ROWS]]
            if headers:
                best = max(headers, key=score)
                candidates.append((score(best), sheet, best, headers.index(best), top))
        if not candidates:
            raise NotResultsError(f"{label} is empty.")
        rating, self._sheet, self.header, self._header_row, top = max(candidates, key=lambda found: found[0])
        if rating > 1 and len(rivals := [found[1] for found in candidates if found[0] == rating]) > 1:
            raise InputError(f"{label} has several sheets that could be the table ({', '.join(rivals)}). Keep one.")
        self.decimal_marks = decimal_marks({cell for row in top for cell in row if isinstance(cell, str)}, "") | {"."}

    def _workbook(self) -> CalamineWorkbook:
        try:
            with self._path.open("rb") as file:  # by content: the file's name may end in anything
                return CalamineWorkbook.from_filelike(file)
        except CalamineError as error:
            raise NotResultsError(f"{self.label} cannot be read as an Excel workbook ({error}).") from None

    def _rows(self, sheet: str) -> Iterator[list[Any]]:
        try:
            found = self._workbook().get_sheet_by_name(sheet)
        except CalamineError as error:
            raise InputError(f"{self.label} is damaged ({error}). Save it again.") from None
        return found.iter_rows() if found.height else iter([])

    def batches(self, positions: list[int]) -> Iterator[Batch]:
        rows, number = islice(self._rows(self._sheet), self._header_row + 1, None), self._header_row + 2
        while found := list(islice(rows, _BATCH_ROWS)):
            yield Batch(
                [_column([row[position] for row in found]) for position in positions], number + np.arange(len(found))
            )
            number += len(found)


def _column(cells: list[Any]) -> pa.Array:
    if all(type(cell) in (int, float) or cell == "" for cell in cells):  # real numbers have no decimal mark to doubt
        return pa.array([None if cell == "" else cell for cell in cells], pa.float64())
    return pa.array(map(_text, cells), pa.string())


def _text(cell: Any) -> str:
    if isinstance(cell, datetime.date):
        return cell.isoformat()
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)
