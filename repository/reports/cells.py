"""Values and names as a reader sees them in a table or a figure. Importing this loads no heavy library."""

import re
from typing import Any

_UNIMOD_NUMBER = re.compile(r"(?<=\[)UNIMOD:(\d{1,6})(?=])")
# From here on, four significant digits would need an exponent, so a number is written whole until it gets too long.
_WHOLE_FROM = 1e4
_WHOLE_UNTIL = 1e12


def named_modifications(text: str) -> str:
    """Return a text whose peptides have their modifications by name: M[Oxidation] for M[UNIMOD:35]."""
    if "[UNIMOD:" not in text:
        return text
    from ionrepo.science.chemistry.modifications import unimod

    return _UNIMOD_NUMBER.sub(lambda match: unimod(int(match[1])).name or match[0], text)


def cell(value: Any, name: str, is_percent: bool = False) -> str:
    """Return a value of the column `name` as text. An m/z gets four decimals, and other numbers four digits."""
    if value is None:
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, float):
        return str(value)
    if is_percent:
        return f"{100 * value:.1f}%"
    if name.endswith("mz"):
        return f"{value:.4f}"
    is_shown_whole = abs(value) >= _WHOLE_FROM or value.is_integer()
    if is_shown_whole and abs(value) < _WHOLE_UNTIL:
        return f"{value:.0f}"
    return f"{value:#.4g}".rstrip(".")
