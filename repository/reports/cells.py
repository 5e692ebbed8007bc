"""A value as a reader sees it in a table."""

import re
from typing import Any


def named_modifications(text: str) -> str:
    """Write the peptides in a text with their modifications' names: M[Oxidation] for M[UNIMOD:35]."""
    if "[UNIMOD:" not in text:
        return text
    from ionrepo.science.chemistry.modifications import unimod

    return re.sub(r"(?<=\[)UNIMOD:(\d{1,6})(?=])", lambda found: unimod(int(found[1])).name or found[0], text)


def cell(value: Any, name: str, is_percent: bool = False) -> str:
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
    is_whole = 1e4 <= abs(value) < 1e12 or (value.is_integer() and abs(value) < 1e4)
    return f"{value:.0f}" if is_whole else f"{value:#.4g}".rstrip(".")
