"""Numbers written as text, with either decimal mark. What could be read two ways is refused."""

import re
from collections.abc import Iterable

import pyarrow as pa
import pyarrow.compute as pc

from ionrepo.loaders.tables.spellings import MISSING_NUMBER

_USUAL_MISSING = pa.array(["", "NA", "#N/A", "NaN"])
_SAY_WHICH = "Say which with --decimal point or --decimal comma"
_PLAIN = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"


def _either_way(mark: str) -> str:
    """1,234 may be a little over one, or over a thousand."""
    return rf"^[-+]?[1-9]\d{{0,2}}[{mark}]\d{{3}}$"


def _grouped(group: str, decimal: str) -> str:
    return rf"^[-+]?[1-9]\d{{0,2}}([{group}]\d{{3}})+([{decimal}]\d*)?$"


def _only_grouped(group: str) -> str:
    """3.867.220.154 is also what a German spreadsheet makes of 386.7220154."""
    return rf"^[-+]?[1-9]\d{{0,2}}([{group}]\d{{3}}){{2,}}$"


def _proof(mark: str) -> str:
    """With `_either_way` ruled out, this shows `mark` to be the decimal mark."""
    other = ",."[mark == ","]
    return rf"^[-+]?\d*[{mark}]\d+([eE][-+]?\d+)?$|^[-+]?[1-9]\d{{0,2}}([{other}]\d{{3}})+[{mark}]\d*$"


def decimal_marks(cells: Iterable[str], separator: str) -> frozenset[str]:
    """The marks that these cells prove. Where they prove none, both stay possible, unless commas separate the cells."""
    is_open = re.compile(_either_way(",.")).match
    sure = [cell for cell in cells if len(cell) < 40 and not is_open(cell)]
    proven = frozenset(mark for mark in ".," if any(map(re.compile(_proof(mark)).match, sure)))
    if any(any(map(re.compile(_only_grouped(mark)).match, sure)) for mark in proven):
        return frozenset(".,")  # the mark also groups thousands, so a spreadsheet has been at the file
    return proven or frozenset("" if separator in ("", ",") else ".,")


class NumberError(ValueError):
    def __init__(self, index: int, problem: str) -> None:
        super().__init__(problem)
        self.index = index


def parse_numbers(text: pa.Array, file_marks: frozenset[str], chosen_mark: str | None = None) -> pa.Array:
    """To float64, with null for the usual spellings of "missing"."""
    expects_point = chosen_mark == "." or ("," not in file_marks and chosen_mark is None)
    if (numbers := _cast(text, expects_point)) is not None:
        return numbers
    text = pc.utf8_trim_whitespace(text)
    text = pc.if_else(pc.is_in(text, _USUAL_MISSING), None, text)
    if (numbers := _cast(text, expects_point)) is not None:
        return numbers
    text = pc.if_else(pc.match_substring_regex(text, MISSING_NUMBER), None, text)
    if (numbers := _cast(text, expects_point)) is not None:
        return numbers

    text = pc.replace_substring(text, "\u2212", "-")
    is_spaced = pc.match_substring_regex(text, _grouped(" \u00a0\u202f'\u2019", ".,"))
    text = pc.if_else(is_spaced, pc.replace_substring_regex(text, "[ \u00a0\u202f'\u2019]", ""), text)
    is_open = pc.match_substring_regex(text, _either_way(",."))
    sure = text.filter(pc.invert(is_open))
    marks = {mark for mark in ".," if pc.any(pc.match_substring_regex(sure, _proof(mark))).as_py()}
    _refuse_lost_marks(text, {chosen_mark} if chosen_mark else marks | file_marks)
    marks = {chosen_mark} if chosen_mark else marks or set(file_marks)
    if len(marks) != 1:
        unsure = pc.match_substring_regex(text, _either_way(",." if marks else ","))
        if (index := pc.index(unsure, True).as_py()) >= 0:
            problem = "can be read two ways, with a decimal mark or a thousands separator"
            raise NumberError(index, f"{problem}. {_SAY_WHICH}")
    has_comma = pc.and_not(pc.match_substring_regex(text, f"{_proof(',')}|{_only_grouped('.')}"), is_open)
    if marks == {","}:
        has_comma = pc.or_(has_comma, is_open)
    ungrouped = pc.if_else(
        pc.match_substring_regex(text, _grouped(",", ".")), pc.replace_substring(text, ",", ""), text
    )
    text = pc.if_else(has_comma, pc.replace_substring(pc.replace_substring(text, ".", ""), ",", "."), ungrouped)
    if (index := pc.index(pc.match_substring_regex(text, _PLAIN), False).as_py()) >= 0:
        raise NumberError(index, "is not a number")
    return text.cast(pa.float64())


def _refuse_lost_marks(text: pa.Array, marks: set[str]) -> None:
    """Thousands may be grouped only by a sign that is nowhere in the file a decimal mark."""
    for group in marks or ".":
        if (index := pc.index(pc.match_substring_regex(text, _only_grouped(group)), True).as_py()) >= 0:
            raise NumberError(
                index,
                "may have lost its decimal mark in a spreadsheet of another language. Upload the tool's own file. "
                f"If these really are thousands, add --decimal {'comma' if group == '.' else 'point'}",
            )


def _cast(text: pa.Array, expects_point: bool) -> pa.Array | None:
    """None unless every value is a plain number that can be read in one way only."""
    try:
        text[:100].cast(pa.float64())  # a cast is slow to fail, as it goes on to the last value
        numbers = text.cast(pa.float64())
    except pa.ArrowInvalid:
        return None
    return numbers if expects_point or not pc.any(pc.match_substring(text, ".")).as_py() else None
