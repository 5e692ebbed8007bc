"""A batch of a table's cells, read as typed fields. A bad value is reported with its file, row and column."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ionrepo.loaders.sources import limits
from ionrepo.loaders.sources.characters import ANY_SYMBOL
from ionrepo.loaders.tables.base import Fields, Table, match_fields
from ionrepo.loaders.tables.cleaning import as_text, is_printable_ascii, may_hold, normalized
from ionrepo.loaders.tables.numbers import NumberError, parse_numbers
from ionrepo.loaders.tables.spellings import FALSE, MISSING_NUMBER, SPREADSHEET_ERROR, TRUE
from ionrepo.schema.runtime.errors import InputError

_NO_TEXT = pa.array(["", "NA", "NaN"])
_TRUE, _FLAGS = pa.array(TRUE), pa.array([*TRUE, *FALSE, None])
ROUNDED = r"^\d([.,]\d+[eE]\+\d+|[eE]\+[1-9]\d)$"
_MAY_BE_AMOUNTS = ("condition", "channel")  # a dose of 2.5E+05 is no rounded name
_LARGEST = 1e30  # well within the four bytes that an intensity is stored in


@dataclass(frozen=True)
class Cells:
    table: Table
    headers: Mapping[str, str]
    columns: Mapping[str, pa.Array]
    rows: np.ndarray
    decimal_mark: str | None = None

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, field: str) -> bool:
        return field in self.columns

    def where(self, keep: np.ndarray, *only: str) -> "Cells":
        columns = {field: own.filter(keep) for field, own in self.columns.items() if field in only or not only}
        return replace(self, columns=columns, rows=self.rows[keep])

    def holding(self, field: str, values: pa.Array) -> "Cells":
        """With a field's values replaced by a cleaned form of them."""
        return replace(self, columns={**self.columns, field: values})

    def error(self, field: str, index: int, problem: str) -> InputError:
        value = self.columns[field][index].as_py()
        shown = "an empty cell" if value in (None, "") else repr(value if len(str(value)) < 60 else f"{value!s:.57}...")
        column = self.headers[field]
        return InputError(f"{self.table.label}, row {self.rows[index]}, column {column!r}: {shown} {problem}.")

    def refuse(self, field: str, is_bad: np.ndarray, problem: str) -> None:
        if is_bad.any():
            raise self.error(field, int(is_bad.argmax()), problem)

    def warn(self, message: str) -> None:
        if message not in self.table.warnings:
            self.table.warnings.append(message)

    def require(self, wanted: Sequence[str], fields: Fields) -> None:
        """For fields that are optional only all together."""
        if missing := missing_fields(fields, wanted, self.table.header):
            raise InputError(f"{self.table.label} lacks these columns: {missing}.")

    def text(self, field: str, *, required: bool = False) -> pa.Array:
        """Trimmed, and null where missing. A field that the table lacks is all null."""
        if field not in self:
            return pa.nulls(len(self), pa.string())
        try:
            values = normalized(as_text(self.columns[field]))
        except (pa.ArrowException, UnicodeError):
            raise self.error(field, 0, "is not text") from None
        is_missing = pc.is_in(values, _NO_TEXT[:1] if required else _NO_TEXT)
        if may_hold(values, "#"):
            is_missing = pc.or_(is_missing, pc.match_substring_regex(values, SPREADSHEET_ERROR))
        values = pc.if_else(is_missing, None, values) if is_missing.true_count else values
        if required:
            self.refuse(field, mask(values.is_null()), "is not allowed here")
        return values

    def name(self, field: str, *, required: bool = False) -> pa.Array:
        """Text that identifies something, and so must be short, printable and not rounded."""
        values = self.text(field, required=required)
        if not is_printable_ascii(values):
            problem = "holds a line break, a tab or another control character. Remove it"
            self.refuse(field, matches(values, ANY_SYMBOL), problem)
        if field not in _MAY_BE_AMOUNTS and may_hold(values, "+"):
            problem = (
                "is a name that a spreadsheet has rounded, so different names may have become one. "
                "Use the original file, or format the column as text and enter the names again"
            )
            self.refuse(field, matches(values, ROUNDED), problem)
        too_long = mask(pc.greater(pc.utf8_length(values), limits.NAME_CHARACTERS))
        self.refuse(field, too_long, f"is longer than the limit of {limits.NAME_CHARACTERS} characters")
        return values

    def number(self, field: str, *, low: float = 0, high: float = _LARGEST, required: bool = False) -> np.ndarray:
        """Floats, NaN where missing."""
        if field not in self:
            return np.full(len(self), np.nan)
        values = self.columns[field]
        if not (pa.types.is_floating(values.type) or pa.types.is_integer(values.type)):
            values = values if pa.types.is_string(values.type) else self.text(field)
            try:
                values = parse_numbers(values, self.table.decimal_marks, self.decimal_mark)
            except NumberError as error:
                raise self.error(field, error.index, str(error)) from None
        numbers = values.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
        self.refuse(field, numbers < low, "is negative" if low == 0 else f"is below {low:g}")
        self.refuse(field, numbers > high, f"is above {high:g}")
        if required:
            self.refuse(field, np.isnan(numbers), "is not a number")
        return numbers

    def signed(self, field: str) -> np.ndarray:
        return self.number(field, low=-_LARGEST)

    def positive(self, field: str, *, high: float = _LARGEST) -> np.ndarray:
        """For measurements where tools write 0 for "not measured"."""
        numbers = self.number(field, high=high)
        return np.where(numbers > 0, numbers, np.nan)

    def integer(self, field: str, *, low: int = 1, high: int = 99, default: int | None = None) -> np.ndarray:
        numbers = self.number(field, low=low, high=high, required=default is None)
        numbers = np.where(np.isnan(numbers), default or 0, numbers)
        self.refuse(field, numbers % 1 != 0, "is not a whole number")
        return numbers.astype(np.int64)

    def flag(self, field: str) -> np.ndarray:
        """False where missing."""
        values = pc.utf8_lower(self.text(field))
        is_known = mask(pc.is_in(values, _FLAGS))
        if not is_known.all():
            self.refuse(field, ~is_known & ~matches(values, MISSING_NUMBER), "is neither true nor false")
        return mask(pc.is_in(values, _TRUE))

    def parsed(self, field: str, parse: Callable[[str], str | None], values: pa.Array | None = None) -> pa.Array:
        """`parse` applied once to each distinct value. Its ValueError becomes a message about the cell."""
        encoded = (self.text(field, required=True) if values is None else values).dictionary_encode()
        results = []
        for code, value in enumerate(encoded.dictionary.to_pylist()):
            try:
                results.append(parse(value))
            except ValueError as error:
                index = pc.index(encoded.indices, code).as_py()
                raise self.error(field, index, f"cannot be read: {error}") from None
        return pa.array(results, pa.string()).take(encoded.indices)

    def items(self, field: str) -> tuple["Cells", np.ndarray]:
        """A field of `;` lists, as cells of one item each, and the number of items in each row."""
        text = pc.utf8_rtrim(self.text(field), "; ")
        lists = pc.split_pattern(pc.if_else(pc.equal(text, ""), None, text), ";")
        counts = pc.list_value_length(lists).fill_null(0).to_numpy()
        return replace(self, columns={field: lists.flatten()}, rows=np.repeat(self.rows, counts)), counts

    def parallel_items(self, field: str, counts: np.ndarray, other: str) -> "Cells":
        items, own_counts = self.items(field)
        self.refuse(field, own_counts != counts, f"does not have as many items as {self.headers[other]!r}")
        return items


def mask(values: pa.Array) -> np.ndarray:
    return values.fill_null(False).to_numpy(zero_copy_only=False)


def joined(*parts: pa.Array | np.ndarray | str) -> pa.Array:
    """Element-wise concatenation; null where any part is."""
    texts = [part if isinstance(part, str) else pa.array(part, from_pandas=True).cast(pa.string()) for part in parts]
    return pc.binary_join_element_wise(*texts, "")


def missing_fields(fields: Fields, required: Sequence[str], header: Sequence[str]) -> str | None:
    """Every required field that the header lacks, each with the names it is accepted under."""
    present = match_fields(fields, header)
    missing = [f"{field} ({' or '.join(fields[field])})" for field in required if field not in present]
    return "; ".join(missing) or None


def read_cells(table: Table, fields: Fields, decimal_mark: str | None = None) -> Iterator[Cells]:
    """The table's batches, without rows that are blank in all these fields."""
    matched = match_fields(fields, table.header)
    for positions in matched.values():
        if len(positions) > 1:
            raise InputError(f"{table.label} has the column {table.header[positions[0]]!r} twice. Remove one.")
    positions = sorted({position for (position,) in matched.values()})
    headers = {field: table.header[position] for field, (position,) in matched.items()}
    for batch in table.batches(positions):
        columns = {field: batch.columns[positions.index(position)] for field, (position,) in matched.items()}
        cells = Cells(table, headers, columns, batch.rows, decimal_mark)
        is_blank = np.ones(len(cells), bool)
        for values in batch.columns:
            if is_blank.any():
                is_blank &= _blank(values)
        if is_blank.any():
            cells = cells.where(~is_blank)
        if len(cells):
            yield cells


def _blank(values: pa.Array) -> np.ndarray:
    if pa.types.is_string(values.type):
        return mask(pc.equal(pc.utf8_trim_whitespace(values), "").fill_null(True))
    return mask(values.is_null())


def matches(values: pa.Array, pattern: str) -> np.ndarray:
    encoded = values.dictionary_encode()
    return mask(pc.match_substring_regex(encoded.dictionary, pattern).take(encoded.indices))
