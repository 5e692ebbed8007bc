"""Reads Excel workbooks. A column of numbers stays one; other cells become the text that a CSV would hold."""

import datetime
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from ionrepo.loaders.tables.base import (
    COMPLETE_SCORE,
    SAMPLE_ROWS,
    TITLE_ROWS,
    CellBatch,
    HeaderScorer,
    UnwantedFileError,
)
from ionrepo.loaders.tables.cleaning import EXACT_BELOW
from ionrepo.loaders.tables.numbers import decimal_marks
from ionrepo.loaders.tables.spellings import MISSING_NUMBER
from ionrepo.loaders.tables.xlsx_size import refuse_oversized
from ionrepo.schema.runtime.errors import InputError, listing

_BATCH_ROWS = 50_000
_LEAST_TABLE_SCORE = 2  # a sheet with fewer known headers is not taken for a table
_MISSING_OR_TYPED_NUMBER = rf"{MISSING_NUMBER}|^[-+\d.,\s]+$"


@dataclass(frozen=True)
class _Candidate:
    """A sheet, and the row in it that looks most like the header."""

    sheet: str
    score: int
    header: list[str]
    header_row: int  # from 0
    texts: set[str]  # of the sheet's first rows


class _MergedRange(NamedTuple):
    last_row: int
    columns: range


class WorkbookTable:
    """One sheet of a workbook as a `Table`."""

    def __init__(self, path: Path, label: str, score: HeaderScorer) -> None:
        """Take the visible sheet, and the row in it, that `score` rates highest."""
        self._path = path
        self.label = label
        self.warnings: list[str] = []
        best = self._choose(self._candidates(score))
        self._sheet = best.sheet
        self._header_row = best.header_row
        self.header = best.header
        self.decimal_marks = decimal_marks(best.texts, separator="") | {"."}  # `_as_text` writes points

    def batches(self, positions: list[int]) -> Iterator[CellBatch]:
        """Yield all rows below the header, with the columns at these positions as floats or text."""
        n_rows_above = self._header_row + 1
        rows = islice(self._unmerged_rows(self._load_sheet(self._sheet)), n_rows_above, None)
        while records := [[row[position] for position in positions] for row in islice(rows, _BATCH_ROWS)]:
            columns = [_as_column(cells) for cells in zip(*records, strict=True)]
            yield CellBatch(columns, n_rows_above + 1 + np.arange(len(records)))
            n_rows_above += len(records)

    def _candidates(self, score: HeaderScorer) -> list[_Candidate]:
        """Return each visible sheet that holds anything. Raise UnwantedFileError if there is none."""
        sheets = [sheet for sheet in self._open_workbook().sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        visible = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
        headers = [self._find_header(sheet, score) for sheet in visible]
        candidates = [header for header in headers if header]
        if not candidates:
            exception = ", but for hidden sheets" if len(visible) < len(sheets) else ""
            raise UnwantedFileError(f"{self.label} is empty{exception}.")
        return candidates

    def _find_header(self, sheet: str, score: HeaderScorer) -> _Candidate | None:
        refuse_oversized(self._path, sheet, self.label)
        first_rows = list(islice(_rows(self._load_sheet(sheet)), TITLE_ROWS + SAMPLE_ROWS))
        if not first_rows:
            return None
        possible_headers = [[_as_text(cell).strip() for cell in row] for row in first_rows[:TITLE_ROWS]]
        header = max(possible_headers, key=score)
        return _Candidate(
            sheet=sheet,
            score=score(header),
            header=header,
            header_row=possible_headers.index(header),
            texts={cell for row in first_rows for cell in row if isinstance(cell, str)},
        )

    def _choose(self, candidates: list[_Candidate]) -> _Candidate:
        """Return the best sheet, and warn of other tables. Raise an InputError if two are complete or equally good."""
        best = max(candidates, key=lambda candidate: candidate.score)
        tables = [candidate for candidate in candidates if candidate.score >= _LEAST_TABLE_SCORE]
        rivals = [table.sheet for table in tables if table.score >= min(best.score, COMPLETE_SCORE)]
        if len(rivals) > 1:
            raise InputError(
                f"{self.label} has several sheets that could be the table ({listing(rivals)}). "
                "Save each as a file of its own, or hide all but one."
            )
        others = [repr(table.sheet) for table in tables if table is not best]
        if others:
            self.warnings.append(f"{self.label}: the sheet {best.sheet!r} was read, and not {listing(others)}.")
        return best

    def _open_workbook(self) -> CalamineWorkbook:
        try:
            with self._path.open("rb") as file:  # by content: the file's name may end in anything
                return CalamineWorkbook.from_filelike(file)
        except CalamineError as error:
            raise UnwantedFileError(f"{self.label} cannot be read as an Excel workbook ({error}).") from None

    def _load_sheet(self, sheet: str) -> CalamineSheet:
        try:
            return self._open_workbook().get_sheet_by_name(sheet)
        except CalamineError as error:
            raise InputError(f"{self.label} is damaged ({error}). Save it again.") from None

    def _unmerged_rows(self, sheet: CalamineSheet) -> Iterator[list[Any]]:
        """Yield the sheet's rows, with a merged range's value in each of its cells."""
        ranges_by_first_row = self._merged_ranges(sheet)
        merged: dict[int, tuple[int, Any]] = {}  # by column, the last row and the value of its latest range
        for number, row in enumerate(_rows(sheet)):
            for last_row, columns in ranges_by_first_row.get(number, ()):
                for column in columns:
                    merged[column] = (last_row, row[columns.start])
            for column, (last_row, value) in merged.items():
                if number <= last_row:
                    row[column] = value
            yield row

    def _merged_ranges(self, sheet: CalamineSheet) -> dict[int, list[_MergedRange]]:
        """Return the merged ranges below the header by their first row, except captions across the whole table."""
        first_column = sheet.start[1] if sheet.start else 0
        caption_width = max(sum(map(bool, self.header)), 2)
        ranges: dict[int, list[_MergedRange]] = {}
        for (top, left), (bottom, right) in sheet.merged_cell_ranges or []:
            columns = range(left - first_column, min(right - first_column + 1, len(self.header)))
            if top > self._header_row and left >= first_column and 0 < len(columns) < caption_width:
                ranges.setdefault(top, []).append(_MergedRange(last_row=bottom, columns=columns))
        return ranges


def _rows(sheet: CalamineSheet) -> Iterator[list[Any]]:
    """Return a sheet's rows from its very first, each from the first column that holds anything."""
    return sheet.iter_rows() if sheet.height else iter([])


def _as_column(cells: tuple[Any, ...]) -> pa.Array:
    """Return floats if all cells are numbers or empty; else text."""
    non_numbers = {cell for cell in cells if type(cell) not in (int, float)}
    if non_numbers <= {""}:
        return pa.array([None if cell == "" else cell for cell in cells], pa.float64())
    texts = pa.array(map(_as_text, cells), pa.string())
    is_numeric = pc.all(pc.match_substring_regex(pa.array(map(_as_text, non_numbers)), _MISSING_OR_TYPED_NUMBER))
    if not is_numeric.as_py():
        return texts
    # A cell that holds a real number has no decimal mark to doubt. So 1.217 becomes 1.2170, which cannot be thousands.
    is_float = pa.array([type(cell) is float for cell in cells])
    with_a_fourth_decimal = pc.replace_substring_regex(texts, r"^(-?\d+\.\d{3})$", r"\10")
    return pc.if_else(is_float, with_a_fourth_decimal, texts)


def _as_text(cell: Any) -> str:
    """Return a cell as text. A number that has lost digits gets an exponent, by which it is known as rounded."""
    if isinstance(cell, datetime.date):
        return cell.isoformat()
    if type(cell) in (int, float) and abs(cell) >= EXACT_BELOW:
        return np.format_float_scientific(cell, trim="-")
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return str(cell)
