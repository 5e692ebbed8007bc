"""A value as a reader sees it in a table."""

from typing import Any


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
