"""Numbers written as text, with either decimal mark. What could be read two ways is refused."""

import re
from collections.abc import Iterable

import pyarrow as pa
import pyarrow.compute as pc

MISSING = ["", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NAN", "NULL", "null", "None", "<NA>"]
_PLAIN = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"


def _either_way(mark: str) -> str:
    """1,234 may be a little over one, or over a thousand."""
    return rf"^[-+]?[1-9]\d{{0,2}}[{mark}]\d{{3}}$"


def _grouped(group: str, decimal: str) -> str:
    return rf"^[-+]?[1-9]\d{{0,2}}([{group}]\d{{3}})+([{decimal}]\d*)?$"


def _proof(mark: str) -> str:
    """With `_either_way` ruled out, this shows `mark` to be the decimal mark."""
    other = ",."[mark == ","]
    return rf"^[-+]?\d*[{mark}]\d+([eE][-+]?\d+)?$|{_grouped(other, mark)}"


def decimal_marks(cells: Iterable[str], separator: str) -> frozenset[str]:
    """The marks that these cells prove. Where they prove none, both stay possible only after a semicolon."""
    sure = [cell for cell in cells if len(cell) < 40 and not re.match(_either_way(",."), cell)]
    proven = frozenset(mark for mark in ".," if any(map(re.compile(_proof(mark)).match, sure)))
    return proven or frozenset(".," if separator == ";" else "")


class NumberError(ValueError):
    def __init__(self, index: int, problem: str) -> None:
        super().__init__(problem)
        self.index = index


def parse_numbers(text: pa.Array, file_marks: frozenset[str], chosen_mark: str | None = None) -> pa.Array:
    """To float64, with null for the usual spellings of "missing"."""
    expects_point = "," not in file_marks and chosen_mark != ","
    if expects_point and (numbers := _cast(text)) is not None:
        return numbers
    text = pc.utf8_trim_whitespace(text)
    text = pc.if_else(pc.is_in(text, pa.array(MISSING)), None, text)
    if expects_point and (numbers := _cast(text)) is not None:
        return numbers

    text = pc.replace_substring(text, "\u2212", "-")
    is_spaced = pc.match_substring_regex(text, _grouped(" \u00a0\u202f'\u2019", ".,"))
    text = pc.if_else(is_spaced, pc.replace_substring_regex(text, "[ \u00a0\u202f'\u2019]", ""), text)
    is_open = pc.match_substring_regex(text, _either_way(",."))
    sure = text.filter(pc.invert(is_open))
    marks = {mark for mark in ".," if pc.any(pc.match_substring_regex(sure, _proof(mark))).as_py()}
    marks = {chosen_mark} if chosen_mark else marks or set(file_marks)
    if len(marks) != 1:
        unsure = pc.match_substring_regex(text, _either_way(",." if marks else ","))
        if (index := pc.index(unsure, True).as_py()) >= 0:
            raise NumberError(
                index,
                "can be read two ways, with a decimal mark or a thousands separator. "
                "Say which with --decimal point or --decimal comma",
            )
    has_comma = pc.and_not(pc.match_substring_regex(text, _proof(",")), is_open)
    if marks == {","}:
        has_comma = pc.or_(has_comma, is_open)
    ungrouped = pc.if_else(
        pc.match_substring_regex(text, _grouped(",", ".")), pc.replace_substring(text, ",", ""), text
    )
    text = pc.if_else(has_comma, pc.replace_substring(pc.replace_substring(text, ".", ""), ",", "."), ungrouped)
    if (index := pc.index(pc.match_substring_regex(text, _PLAIN), False).as_py()) >= 0:
        raise NumberError(index, "is not a number")
    return text.cast(pa.float64())


def _cast(text: pa.Array) -> pa.Array | None:
    try:
        return text.cast(pa.float64())
    except pa.ArrowInvalid:
        return None
