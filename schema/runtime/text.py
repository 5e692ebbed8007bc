"""Users' text in files that other programs open."""

import re

_FORMULA_START = re.compile(r"\s*[=+\-@]|\t")


def guard_against_formula(text: str) -> str:
    """Return a cell's text with a leading apostrophe if a spreadsheet would otherwise run it as a formula."""
    text = text.replace("\r", " ")  # CSV writers leave a lone CR unquoted, and it would start a new row
    return f"'{text}" if _FORMULA_START.match(text) else text


def without_formula_guard(text: str) -> str:
    """Return a cell's text without the apostrophe that `guard_against_formula` would have given it."""
    return text[1:] if text.startswith("'") and _FORMULA_START.match(text, 1) else text


def one_line(text: str) -> str:
    """Return a text with one space in place of each stretch of white space, and none at its ends."""
    return " ".join(text.split())
