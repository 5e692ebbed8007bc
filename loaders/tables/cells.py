"""Reads a table's cells as typed fields. A bad value is reported with its file, row and column."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ionrepo.loaders.sources import limits
from ionrepo.loaders.sources.characters import ANY_SYMBOL
from ionrepo.loaders.tables.base import CellBatch, Fields, Table, match_fields
from ionrepo.loaders.tables.cleaning import as_text, is_printable_ascii, may_hold, normalized
from ionrepo.loaders.tables.numbers import NumberError, parse_numbers
from ionrepo.loaders.tables.spellings import FALSE, MISSING_NUMBER, SPREADSHEET_ERROR, TRUE
from ionrepo.schema.runtime.errors import InputError

ROUNDED_NAME = r"^\d([.,]\d+[eE]\+\d+|[eE]\+[1-9]\d)$"  # a spreadsheet makes 2.02403E+11 of the run 202403250011
LARGEST_NUMBER = 1e30  # well within the four bytes that an intensity is stored in

_EMPTY_TEXT = pa.array([""])
_MISSING_TEXTS = pa.array(["", "NA", "NaN"])
_TRUE_WORDS = pa.array(TRUE)
_FLAG_WORDS = pa.array([*TRUE, *FALSE, None])
_FIELDS_WITH_DOSES = ("condition", "channel")  # there, 2.5E+05 may be a dose and not a rounded name


@dataclass(frozen=True)
class Cells:
    """A batch of a table's rows, with its columns by field.

    The methods that read a field return one value per row, and raise an InputError for the first bad cell. Unless they
    say otherwise, a field that the table lacks reads as missing in every row.
    """

    table: Table
    headers: Mapping[str, str]  # by field, what the file calls its column
    columns: Mapping[str, pa.Array]  # by field, the values as the file has them
    rows: np.ndarray  # each row's number in the file
    decimal_mark: str | None = None  # if the user named one

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, field: str) -> bool:
        return field in self.columns

    def where(self, keep: np.ndarray, *only: str) -> "Cells":
        """Return the rows for which `keep` is true. If any fields are named, the others are left out."""
        columns = {field: values.filter(keep) for field, values in self.columns.items() if not only or field in only}
        return replace(self, columns=columns, rows=self.rows[keep])

    def with_values(self, field: str, values: pa.Array) -> "Cells":
        """Return these cells with a field's values replaced, so that a cleaned form of them can be read."""
        return replace(self, columns={**self.columns, field: values})

    def error(self, field: str, index: int, problem: str) -> InputError:
        """Return an error about one cell. `problem` continues a sentence that starts with its value: "is negative"."""
        place = f"{self.table.label}, row {self.rows[index]}, column {self.headers[field]!r}"
        return InputError(f"{place}: {_quoted(self.columns[field][index].as_py())} {problem}.")

    def refuse(self, field: str, is_bad: np.ndarray, problem: str) -> None:
        """Raise the `error` for the first bad row, if there is one."""
        if is_bad.any():
            raise self.error(field, int(is_bad.argmax()), problem)

    def warn(self, message: str) -> None:
        """Add a warning to the table's, unless it is there already."""
        if message not in self.table.warnings:
            self.table.warnings.append(message)

    def require(self, wanted: Sequence[str], fields: Fields) -> None:
        """Raise an InputError unless the table has all `wanted` fields. This is for those that only work together."""
        missing = missing_fields(fields, wanted, self.table.header)
        if missing:
            raise InputError(f"{self.table.label} lacks these columns: {missing}.")

    def text(self, field: str, *, required: bool = False) -> pa.Array:
        """Return trimmed strings, with null for an empty cell, a spreadsheet's error, NA and NaN.

        If the field is `required`, a missing value is refused, and NA and NaN are taken as real texts.
        """
        if field not in self:
            return pa.nulls(len(self), pa.string())
        try:
            texts = normalized(as_text(self.columns[field]))
        except (pa.ArrowException, UnicodeError):
            raise self.error(field, 0, "is not text") from None
        is_missing = pc.is_in(texts, _EMPTY_TEXT if required else _MISSING_TEXTS)
        if may_hold(texts, "#"):
            is_missing = pc.or_(is_missing, pc.match_substring_regex(texts, SPREADSHEET_ERROR))
        if is_missing.true_count:
            texts = pc.if_else(is_missing, None, texts)
        if required:
            self.refuse(field, mask(texts.is_null()), "is not allowed here")
        return texts

    def name(self, field: str, *, required: bool = False) -> pa.Array:
        """Return `text` that identifies something, and so must be short, printable and not rounded by a spreadsheet."""
        names = self.text(field, required=required)
        if not is_printable_ascii(names):
            problem = "holds a line break, a tab or another control character. Remove it"
            self.refuse(field, matches(names, ANY_SYMBOL), problem)
        if field not in _FIELDS_WITH_DOSES and may_hold(names, "+"):
            problem = (
                "is a name that a spreadsheet has rounded, so different names may have become one. "
                "Use the original file, or format the column as text and enter the names again"
            )
            self.refuse(field, matches(names, ROUNDED_NAME), problem)
        is_too_long = mask(pc.greater(pc.utf8_length(names), limits.NAME_CHARACTERS))
        self.refuse(field, is_too_long, f"is longer than the limit of {limits.NAME_CHARACTERS} characters")
        return names

    def number(self, field: str, *, low: float = 0, high: float = LARGEST_NUMBER, required: bool = False) -> np.ndarray:
        """Return floats from `low` to `high`, with NaN for a missing value unless the field is `required`."""
        if field not in self:
            return np.full(len(self), np.nan)
        values = self.columns[field]
        if not (pa.types.is_floating(values.type) or pa.types.is_integer(values.type)):
            texts = values if pa.types.is_string(values.type) else self.text(field)
            try:
                values = parse_numbers(texts, self.table.decimal_marks, self.decimal_mark)
            except NumberError as error:
                raise self.error(field, error.index, error.problem) from None
        numbers = values.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
        self.refuse(field, numbers < low, "is negative" if low == 0 else f"is below {low:g}")
        self.refuse(field, numbers > high, f"is above {high:g}")
        if required:
            self.refuse(field, np.isnan(numbers), "is not a number")
        return numbers

    def signed(self, field: str) -> np.ndarray:
        """Return floats that may be negative, with NaN for a missing value."""
        return self.number(field, low=-LARGEST_NUMBER)

    def positive(self, field: str, *, high: float = LARGEST_NUMBER) -> np.ndarray:
        """Return floats above 0, with NaN for a missing value and for 0, which tools write for "not measured"."""
        return positive_or_nan(self.number(field, high=high))

    def integer(self, field: str, *, low: int = 1, high: int = 99, default: int | None = None) -> np.ndarray:
        """Return whole numbers from `low` to `high`. A missing value is refused, unless there is a `default`."""
        numbers = self.number(field, low=low, high=high, required=default is None)
        numbers = np.where(np.isnan(numbers), default or 0, numbers)
        self.refuse(field, numbers % 1 != 0, "is not a whole number")
        return numbers.astype(np.int64)

    def flag(self, field: str) -> np.ndarray:
        """Return booleans from the words for true and false in many languages. A missing value is False."""
        words = pc.utf8_lower(self.text(field))
        is_known = mask(pc.is_in(words, _FLAG_WORDS))
        if not is_known.all():
            self.refuse(field, ~is_known & ~matches(words, MISSING_NUMBER), "is neither true nor false")
        return mask(pc.is_in(words, _TRUE_WORDS))

    def parsed(self, field: str, parse: Callable[[str], str | None], values: pa.Array | None = None) -> pa.Array:
        """Return what `parse` makes of each value, calling it once for each distinct one. Null stays null.

        The values are the field's required text, unless `values` gives others, one per row. Either way, a ValueError
        from `parse` is reported as a fault of the field's cell.
        """
        if values is None:
            values = self.text(field, required=True)
        encoded = values.dictionary_encode()
        results = []
        for code, value in enumerate(encoded.dictionary.to_pylist()):
            try:
                results.append(parse(value))
            except ValueError as error:
                first_index = pc.index(encoded.indices, code).as_py()
                raise self.error(field, first_index, f"cannot be read: {error}") from None
        return pa.array(results, pa.string()).take(encoded.indices)

    def items(self, field: str) -> tuple["Cells", np.ndarray]:
        """Split a field of lists like `60;30;10;`. Return cells with a row per item, and each list's length.

        The new cells have only this field. An item keeps the row number of its list.
        """
        texts = pc.utf8_rtrim(self.text(field), "; ")
        lists = pc.split_pattern(pc.if_else(pc.equal(texts, ""), None, texts), ";")
        counts = pc.list_value_length(lists).fill_null(0).to_numpy()
        items = replace(self, columns={field: lists.flatten()}, rows=np.repeat(self.rows, counts))
        return items, counts

    def parallel_items(self, field: str, counts: np.ndarray, other: str) -> "Cells":
        """Return a field's `items`. Its lists must be as long as those of the field `other`, which are `counts`."""
        items, lengths = self.items(field)
        self.refuse(field, lengths != counts, f"does not have as many items as {self.headers[other]!r}")
        return items


def _quoted(value: object) -> str:
    """Return a cell's value as a message shows it."""
    if value in (None, ""):
        return "an empty cell"
    text = str(value)
    return repr(value) if len(text) < 60 else repr(f"{text[:57]}...")


def mask(values: pa.Array) -> np.ndarray:
    """Return Arrow's booleans as NumPy's, with False for null."""
    return values.fill_null(False).to_numpy(zero_copy_only=False)


def matches(texts: pa.Array, pattern: str) -> np.ndarray:
    """Return which texts hold a match of a regular expression. Each distinct text is searched only once."""
    encoded = texts.dictionary_encode()
    return mask(pc.match_substring_regex(encoded.dictionary, pattern).take(encoded.indices))


def joined(*parts: pa.Array | np.ndarray | str) -> pa.Array:
    """Return the parts joined as text, row by row. The result is null where any part is null or NaN."""
    texts = [part if isinstance(part, str) else pa.array(part, from_pandas=True).cast(pa.string()) for part in parts]
    return pc.binary_join_element_wise(*texts, "")


def positive_or_nan(numbers: np.ndarray) -> np.ndarray:
    """Return the numbers, with NaN for those that are not above 0."""
    return np.where(numbers > 0, numbers, np.nan)


def missing_fields(fields: Fields, required: Sequence[str], header: Sequence[str]) -> str | None:
    """Return a text that lists the required fields that a header lacks, with their accepted names; else None."""
    present = match_fields(fields, header)
    missing = [f"{field} ({' or '.join(fields[field])})" for field in required if field not in present]
    return "; ".join(missing) or None


def read_cells(table: Table, fields: Fields, decimal_mark: str | None = None) -> Iterator[Cells]:
    """Yield a table's cells for these fields, batch by batch. Rows that are blank in all of them are left out."""
    position_of = _column_positions(table, fields)
    headers = {field: table.header[position] for field, position in position_of.items()}
    positions = sorted(set(position_of.values()))  # two fields may read one column
    for batch in table.batches(positions):
        columns = {field: batch.columns[positions.index(position)] for field, position in position_of.items()}
        cells = Cells(table=table, headers=headers, columns=columns, rows=batch.rows, decimal_mark=decimal_mark)
        is_blank = _blank_rows(batch)
        if is_blank.any():
            cells = cells.where(~is_blank)
        if len(cells):
            yield cells


def _column_positions(table: Table, fields: Fields) -> dict[str, int]:
    """Return the position of each field that the table has. Raise an InputError if such a column occurs twice."""
    position_of = {}
    for field, positions in match_fields(fields, table.header).items():
        if len(positions) > 1:
            raise InputError(f"{table.label} has the column {table.header[positions[0]]!r} twice. Remove one.")
        position_of[field] = positions[0]
    return position_of


def _blank_rows(batch: CellBatch) -> np.ndarray:
    is_blank = np.ones(len(batch.rows), bool)
    for values in batch.columns:
        if not is_blank.any():  # mostly, the first column settles it
            break
        if pa.types.is_string(values.type):
            is_blank &= mask(pc.equal(pc.utf8_trim_whitespace(values), "").fill_null(True))
        else:
            is_blank &= mask(values.is_null())
    return is_blank
