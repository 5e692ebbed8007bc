"""Reads numbers that are written as text, with either decimal mark. What could be read in two ways is refused.

A number such as 1,234 is ambiguous: it may be a little over one, or over a thousand. Other numbers can prove the mark,
as 0,5 and 1.234,5 do. The user's choice counts first, then the proof in the same column, then that in the whole file.
"""

import re
from collections.abc import Iterable

import pyarrow as pa
import pyarrow.compute as pc

from ionrepo.loaders.tables.spellings import MISSING_NUMBER
from ionrepo.schema.runtime.messages import advice, option

_MARKS = ".,"
_GROUPING_SPACES = " \u00a0\u202f'\u2019"  # spaces and apostrophes, which can only group thousands
_MINUS_SIGN = "\u2212"
_USUAL_MISSING = pa.array(["", "NA", "#N/A", "NaN"])
_PLAIN_NUMBER = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"
_TOO_LONG_FOR_A_NUMBER = 40  # characters
_TRIAL_VALUES = 100


class NumberError(ValueError):
    """The text at `index` cannot be read. `problem` continues a sentence that starts with that text."""

    def __init__(self, index: int, problem: str) -> None:
        super().__init__(problem)
        self.index = index
        self.problem = problem


def _ambiguous(marks: str) -> str:
    """Return a pattern for numbers like 1,234, with any one of these marks."""
    return rf"^[-+]?[1-9]\d{{0,2}}[{marks}]\d{{3}}$"


def _grouped(separators: str, marks: str) -> str:
    """Return a pattern for numbers whose thousands are grouped, with or without decimals: 1,234,567.8."""
    return rf"^[-+]?[1-9]\d{{0,2}}([{separators}]\d{{3}})+([{marks}]\d*)?$"


def _grouped_integer(separator: str) -> str:
    """Return a pattern for numbers like 3.867.220.154, which is also what a German spreadsheet makes of 386.7220154."""
    return rf"^[-+]?[1-9]\d{{0,2}}([{separator}]\d{{3}}){{2,}}$"


def _proving(mark: str) -> str:
    """Return a pattern for numbers that prove `mark` to be the decimal mark, once ambiguous ones are ruled out."""
    separator = "." if mark == "," else ","
    ungrouped = rf"^[-+]?\d*[{mark}]\d+([eE][-+]?\d+)?$"
    grouped = rf"^[-+]?[1-9]\d{{0,2}}([{separator}]\d{{3}})+[{mark}]\d*$"
    return f"{ungrouped}|{grouped}"


def decimal_marks(cells: Iterable[str], separator: str) -> frozenset[str]:
    """Return the decimal marks that a file may use, from some of its cells and the `separator` between them.

    These are the marks that the cells prove. If they prove none, both stay possible. But if commas separate the cells,
    or nothing does, none is returned, and a point is then read as a decimal point.
    """
    is_ambiguous = re.compile(_ambiguous(_MARKS)).match
    clear_cells = [cell for cell in cells if len(cell) < _TOO_LONG_FOR_A_NUMBER and not is_ambiguous(cell)]

    def any_cell_matches(pattern: str) -> bool:
        return any(map(re.compile(pattern).match, clear_cells))

    proven = frozenset(mark for mark in _MARKS if any_cell_matches(_proving(mark)))
    if any(any_cell_matches(_grouped_integer(mark)) for mark in proven):
        return frozenset(_MARKS)  # the mark also groups thousands, so a spreadsheet has been at the file
    if proven:
        return proven
    return frozenset() if separator in ("", ",") else frozenset(_MARKS)


def parse_numbers(texts: pa.Array, file_marks: frozenset[str], chosen_mark: str | None = None) -> pa.Array:
    """Return texts as float64, with null for the spellings of "missing". Raise a NumberError for the first bad one.

    `file_marks` are the file's `decimal_marks`, and `chosen_mark` is the one that the user named.
    """
    expects_point = chosen_mark == "." or (chosen_mark is None and "," not in file_marks)

    # Each step is slower than the one before, and most columns need only the first.
    numbers = _cast_if_plain(texts, expects_point=expects_point)
    if numbers is None:
        texts = pc.utf8_trim_whitespace(texts)
        texts = pc.if_else(pc.is_in(texts, _USUAL_MISSING), None, texts)
        numbers = _cast_if_plain(texts, expects_point=expects_point)
    if numbers is None:
        texts = pc.if_else(pc.match_substring_regex(texts, MISSING_NUMBER), None, texts)
        numbers = _cast_if_plain(texts, expects_point=expects_point)
    if numbers is None:
        numbers = _parse_localized(texts, file_marks, chosen_mark)
    return numbers


def _cast_if_plain(texts: pa.Array, *, expects_point: bool) -> pa.Array | None:
    """Return the numbers if every text is a plain number that can be read in only one way; else None."""
    try:
        texts[:_TRIAL_VALUES].cast(pa.float64())  # a cast is slow to fail, as it goes on to the last value
        numbers = texts.cast(pa.float64())
    except pa.ArrowInvalid:
        return None
    if not expects_point and pc.any(pc.match_substring(texts, ".")).as_py():
        return None
    return numbers


def _parse_localized(texts: pa.Array, file_marks: frozenset[str], chosen_mark: str | None) -> pa.Array:
    """Return the numbers of texts that may have decimal commas, grouped thousands or a typographic minus."""
    texts = pc.replace_substring(texts, _MINUS_SIGN, "-")
    is_spaced = pc.match_substring_regex(texts, _grouped(_GROUPING_SPACES, _MARKS))
    texts = pc.if_else(is_spaced, pc.replace_substring_regex(texts, f"[{_GROUPING_SPACES}]", ""), texts)

    is_ambiguous = pc.match_substring_regex(texts, _ambiguous(_MARKS))
    marks = _column_marks(texts, is_ambiguous, file_marks, chosen_mark)
    suggests_comma = pc.match_substring_regex(texts, f"{_proving(',')}|{_grouped_integer('.')}")
    has_decimal_comma = pc.and_not(suggests_comma, is_ambiguous)
    if marks == {","}:
        has_decimal_comma = pc.or_(has_decimal_comma, is_ambiguous)

    read_with_comma = pc.replace_substring(pc.replace_substring(texts, ".", ""), ",", ".")
    is_grouped_by_commas = pc.match_substring_regex(texts, _grouped(",", "."))
    read_with_point = pc.if_else(is_grouped_by_commas, pc.replace_substring(texts, ",", ""), texts)
    texts = pc.if_else(has_decimal_comma, read_with_comma, read_with_point)
    _refuse_first(pc.invert(pc.match_substring_regex(texts, _PLAIN_NUMBER)), "is not a number")
    return texts.cast(pa.float64())


def _column_marks(
    texts: pa.Array, is_ambiguous: pa.Array, file_marks: frozenset[str], chosen_mark: str | None
) -> set[str]:
    """Return the decimal marks that hold for a column. Raise a NumberError if they leave one of its numbers open."""
    if chosen_mark:
        _refuse_lost_marks(texts, {chosen_mark})
        return {chosen_mark}

    clear_texts = texts.filter(pc.invert(is_ambiguous))
    proven = {mark for mark in _MARKS if pc.any(pc.match_substring_regex(clear_texts, _proving(mark))).as_py()}
    _refuse_lost_marks(texts, proven | file_marks)
    marks = proven or set(file_marks)
    if len(marks) != 1:
        doubtful_marks = _MARKS if marks else ","  # where nothing suggests a comma, a point is a decimal point
        say_which = advice(f" Say which with {option('decimal', 'point')} or {option('decimal', 'comma')}.")
        _refuse_first(
            pc.match_substring_regex(texts, _ambiguous(doubtful_marks)),
            f"can be read two ways, with a decimal mark or a thousands separator.{say_which} "
            "A comma-separated file with decimal points and no thousands separators leaves no doubt",
        )
    return marks


def _refuse_lost_marks(texts: pa.Array, marks: set[str]) -> None:
    """Raise a NumberError if thousands are grouped by a sign that is also a decimal mark in the file."""
    for mark in marks or {"."}:
        other_mark = option("decimal", "comma" if mark == "." else "point")
        _refuse_first(
            pc.match_substring_regex(texts, _grouped_integer(mark)),
            "may have lost its decimal mark in a spreadsheet of another language. Upload the tool's own file"
            + advice(f". If these really are thousands, say so with {other_mark}"),
        )


def _refuse_first(is_bad: pa.Array, problem: str) -> None:
    index = pc.index(is_bad, True).as_py()
    if index >= 0:
        raise NumberError(index, problem)
