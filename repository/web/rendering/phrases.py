"""Numbers, times and reasons as a page writes them. Templates have these functions as filters."""

from datetime import datetime


def thousands(number: int) -> str:
    """Return 1234 as 1,234."""
    return f"{number:,}"


def counted(number: int, thing: str) -> str:
    """Return "1 run" or "1,234 runs"."""
    return f"1 {thing}" if number == 1 else f"{number:,} {thing}s"


def percent(share: float) -> str:
    """Return 0.792 as 79.2%."""
    return f"{100 * share:.1f}%"


def moment(time: datetime) -> str:
    """Return a date with its time of day. Midnight is left out, as it stands for a date without a time."""
    return f"{time:%Y-%m-%d %H:%M}".removesuffix(" 00:00")


def day(time: datetime) -> str:
    """Return a date without its time of day."""
    return f"{time:%Y-%m-%d}"


def sentence(reason: str) -> str:
    """Return a reason from a table's cell with a capital and a full stop."""
    return f"{reason[:1].upper()}{reason[1:].rstrip('.')}."
