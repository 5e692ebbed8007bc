"""Dates in a sample sheet. The order of day, month and year is never guessed."""

import re
from contextlib import suppress
from datetime import date, datetime, timedelta

import pandas as pd
from dateutil import parser

from ionrepo.schema.runtime.errors import InputError

_THREE_NUMBERS = re.compile(r"(?<![\d:/.-])(\d\d?)([/._ -]) ?(\d\d?)\2 ?(\d{4}|\d\d?)(?![\d:])")
_ADVICE = "Write dates as 2024-03-25."


def parse_dates(values: pd.Series, label: str, column: str) -> pd.Series:
    """`values` is indexed by row number. One date like 25/03/2024 settles the order for all that are written alike."""
    texts = values.dropna()
    orders: dict[tuple[str, bool], set[str]] = {}
    for found in filter(None, map(_THREE_NUMBERS.search, texts)):
        if readings := _readings(found):
            orders.setdefault(_style(found), set(readings)).intersection_update(readings)

    def parse(row: int, text: str) -> datetime:
        place = f"{label}, row {row}, column {column!r}: {text!r}"
        if re.fullmatch(r"[3-5]\d{4}([.,]\d+)?", text):  # a spreadsheet's count of days
            return datetime(1899, 12, 30) + timedelta(seconds=round(float(text.replace(",", ".")) * 86_400))
        if found := _THREE_NUMBERS.search(text):
            if not (readings := _readings(found)):
                raise InputError(f"{place} is not a date. {_ADVICE}")
            days = {readings[order] for order in orders[_style(found)]}
            if len(days) != 1:
                doubt = "its year first or last" if "ymd" in readings else "its day or its month first"
                raise InputError(f"{place} is ambiguous: it could have {doubt}. {_ADVICE}")
            text = text.replace(found[0], days.pop().isoformat())
        with suppress(ValueError, OverflowError):
            # With two different defaults, anything that the text leaves out shows.
            one, other = (
                parser.parse(text, default=datetime(year, year % 10, year % 10), ignoretz=True) for year in (2001, 2003)
            )
            if one == other and one.year > 1900 and _shows_its_year(text, one.year):
                return one
        raise InputError(f"{place} is not a date, or an ambiguous one. {_ADVICE}")

    return pd.Series({row: parse(row, text) for row, text in texts.items()}, index=values.index, dtype=object)


def _style(found: re.Match[str]) -> tuple[str, bool]:
    return found[2], len(found[4]) == 4


def _readings(found: re.Match[str]) -> dict[str, date]:
    """The day that three numbers stand for, in each order that is possible. Nobody writes 03.25.2024."""
    readings = {}
    for order in ("dmy", "ymd") if found[2] == "." else ("dmy", "mdy", "ymd"):
        part = dict(zip(order, found.group(1, 3, 4), strict=True))
        if len(part["y"]) > 1:
            with suppress(ValueError):
                readings[order] = date(parser.parserinfo().convertyear(int(part["y"])), int(part["m"]), int(part["d"]))
    return readings


def _shows_its_year(text: str, year: int) -> bool:
    """By four digits, or by standing last after a month's name, as in a spreadsheet's 2-Apr-24."""
    return (str(year) in text and not re.match(r"\d{6}(?!\d)", text)) or bool(re.search(r"[A-Za-z]{3}", text))
