"""Reading the dates of a sample sheet. The order of day, month and year is never guessed."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import date, datetime, timedelta
from typing import NamedTuple

import pandas as pd
from dateutil import parser

from ionrepo.schema.runtime.errors import InputError

# As in 25/03/2024 or 1.4.24, and not as part of a time or of a longer number.
_THREE_NUMBERS = re.compile(
    r"(?<![\d:/.-])(?P<first>\d\d?)(?P<mark>[/._ -]) ?(?P<second>\d\d?)(?P=mark) ?(?P<third>\d{4}|\d\d?)(?![\d:])"
)
# A spreadsheet's count of days since its epoch, for the years 1982 to 2064.
_DAY_COUNT = re.compile(r"[3-5]\d{4}([.,]\d+)?")
_SPREADSHEET_EPOCH = datetime(1899, 12, 30)
_DAY_S = 86_400
_MOST_AHEAD = timedelta(days=366)  # a sheet may list runs that are only planned
_HOW_TO_WRITE = "Write dates as 2024-03-25."


class _Style(NamedTuple):
    """How three numbers are written. Dates of one style are taken to share their order."""

    mark: str
    ends_with_full_year: bool


_OrdersByStyle = dict[_Style, set[str]]  # an order is "dmy", "mdy" or "ymd"


def parse_dates(values: pd.Series, label: str, column: str) -> pd.Series:
    """Return a column's texts as datetimes, with NaN for empty cells. Raise an InputError for any that is in doubt.

    `values` is indexed by row number. One date like 25/03/2024 settles the order for all that are written alike.
    """
    texts = values.dropna()
    orders = _possible_orders(texts)
    dates = {
        row: _parse(text, orders, f"{label}, row {row}, column {column!r}: {text!r}") for row, text in texts.items()
    }
    return pd.Series(dates, index=values.index, dtype=object)


def parse_date(text: str, column: str) -> datetime:
    """Return one text as a datetime, as `parse_dates` would for a column that holds nothing else."""
    return _parse(text, _possible_orders([text]), f"Column {column!r}: {text!r}")


def _possible_orders(texts: Iterable[str]) -> _OrdersByStyle:
    """Return, for each style, the orders in which all of its dates can be read."""
    orders: _OrdersByStyle = {}
    for numbers in filter(None, map(_THREE_NUMBERS.search, texts)):
        readings = _readings(numbers)
        if readings:
            orders.setdefault(_style(numbers), set(readings)).intersection_update(readings)
    return orders


def _parse(text: str, orders: _OrdersByStyle, subject: str) -> datetime:
    """Return the date and time that the text stands for. `subject` names the text in a refusal."""
    if _DAY_COUNT.fullmatch(text):
        days = float(text.replace(",", "."))
        text = (_SPREADSHEET_EPOCH + timedelta(seconds=round(days * _DAY_S))).isoformat()
    numbers = _THREE_NUMBERS.search(text)
    if numbers:
        text = text.replace(numbers[0], _only_day(numbers, orders, subject).isoformat())
    with suppress(ValueError, OverflowError):
        # With two different defaults, anything that the text leaves out shows.
        moment = parser.parse(text, default=datetime(2001, 1, 1), ignoretz=True)
        is_complete = moment == parser.parse(text, default=datetime(2003, 3, 3), ignoretz=True)
        if is_complete and moment.year > 1900 and _shows_its_year(text, moment.year):
            if moment > datetime.now() + _MOST_AHEAD:
                raise InputError(f"{subject} lies in the future. {_HOW_TO_WRITE}")
            return moment
    raise InputError(f"{subject} is not a date, or an ambiguous one. {_HOW_TO_WRITE}")


def _only_day(numbers: re.Match[str], orders: _OrdersByStyle, subject: str) -> date:
    """Return the day that three numbers stand for. Raise an InputError unless there is exactly one."""
    readings = _readings(numbers)
    if not readings:
        raise InputError(f"{subject} is not a date. {_HOW_TO_WRITE}")
    days = {readings[order] for order in orders[_style(numbers)]}
    if len(days) != 1:
        doubt = "its year first or last" if "ymd" in readings else "its day or its month first"
        raise InputError(f"{subject} is ambiguous: it could have {doubt}. {_HOW_TO_WRITE}")
    return days.pop()


def _style(numbers: re.Match[str]) -> _Style:
    return _Style(mark=numbers["mark"], ends_with_full_year=len(numbers["third"]) == 4)


def _readings(numbers: re.Match[str]) -> dict[str, date]:
    """Return the day that three numbers stand for in each order that is possible."""
    orders = ("dmy", "ymd") if numbers["mark"] == "." else ("dmy", "mdy", "ymd")  # nobody writes 03.25.2024
    readings = {}
    for order in orders:
        parts = dict(zip(order, numbers.group("first", "second", "third"), strict=True))
        if len(parts["y"]) > 1:
            with suppress(ValueError):
                year = parser.parserinfo().convertyear(int(parts["y"]))
                readings[order] = date(year, int(parts["m"]), int(parts["d"]))
    return readings


def _shows_its_year(text: str, year: int) -> bool:
    """Return whether the year is beyond doubt: it has four digits, or the month has a name, as in 2-Apr-24."""
    starts_with_six_digits = re.match(r"\d{6}(?!\d)", text)  # 202403 could also be three numbers of two digits
    has_full_year = str(year) in text and not starts_with_six_digits
    has_month_name = re.search(r"[A-Za-z]{3}", text) is not None
    return has_full_year or has_month_name
