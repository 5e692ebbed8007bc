"""Dates in a sample sheet. Day and month are never guessed."""

import re
from datetime import datetime, timedelta

import pandas as pd
from dateutil import parser

from ionrepo.schema.errors import InputError

_TWO_NUMBERS_FIRST = r"(\d\d?)([/.-]) ?(\d\d?)\2 ?(\d{4}|\d\d)(?!\d)"


def parse_dates(values: pd.Series, label: str, column: str) -> pd.Series:
    """`values` is indexed by row number. One date like 25/03/2024 settles the order for its whole column."""
    texts = values.dropna()
    parts = texts.str.extract(f"^{_TWO_NUMBERS_FIRST}")
    first, second = parts[0].astype(float), parts[2].astype(float)
    is_day_first, is_month_first = bool(((first > 12) | (parts[1] == ".")).any()), bool((second > 12).any())

    def parse(row: int, text: str) -> datetime:
        place = f"{label}, row {row}, column {column!r}: {text!r}"
        if re.fullmatch(r"[3-5]\d{4}(\.\d+)?", text):  # a spreadsheet's count of days
            return datetime(1899, 12, 30) + timedelta(seconds=round(float(text) * 86_400))
        is_open = not pd.isna(first[row])
        if is_open and first[row] != second[row] and is_day_first == is_month_first:
            raise InputError(f"{place} could have its day or its month first. Write dates as 2024-03-25.")
        try:
            # With two different defaults, anything that the text leaves out shows.
            one, other = (
                parser.parse(
                    text, default=datetime(year, year % 10, year % 10), dayfirst=is_open and is_day_first, ignoretz=True
                )
                for year in (2001, 2003)
            )
            if one == other and one.year > 1900 and not re.fullmatch(r"[\d.]{1,7}", text):
                return one
        except (ValueError, OverflowError):
            pass
        raise InputError(f"{place} is not a date. Write dates as 2024-03-25.")

    return pd.Series({row: parse(row, text) for row, text in texts.items()}, index=values.index, dtype=object)
