"""Users' text in files that other programs open."""

import re

_FORMULA = re.compile(r"\s*[=+\-@]|\t")


def inert(text: str) -> str:
    """A spreadsheet would run a cell that starts like a formula; an apostrophe keeps it text."""
    text = text.replace("\r", " ")  # a lone CR is left unquoted, and would start a new row
    return f"'{text}" if _FORMULA.match(text) else text


def one_line(text: str) -> str:
    return " ".join(text.split())
