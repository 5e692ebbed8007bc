"""A table on a page: filtered and sorted over all its rows, then cut to one page and formatted."""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple

from fastapi import Request

from ionrepo.reports.cells import cell, named_modifications
from ionrepo.reports.tables import Table, as_rows
from ionrepo.web.rendering.links import Links
from ionrepo.web.rendering.phrases import moment, thousands

_PAGE_ROWS = 50
_SHARE_ENDINGS = ("_cv", "_share", "share_mean", "coverage")  # of the columns that are shown in percent
_WORST_FIRST = {"fail": "0", "warn": "1", "pass": "2"}
_FORMATTED_NUMBER = re.compile(r"[+-]?\d[\d,]*(\.\d+)?(e[+-]?\d+)?%?")
_LONG_TEXT = 36  # characters
_LONG_WORD = 20

_Columns = dict[str, Sequence[Any]]  # each column's values, by its name


@dataclass(frozen=True)
class Badge:
    """A status with a remark below it. It sorts by the status first."""

    status: str
    remark: str
    style: str


class Heading(NamedTuple):
    """The head of a column."""

    text: str
    is_number: bool
    order: str | None  # "ascending" or "descending", if the rows are sorted by it
    link: str  # that sorts by it, or the other way round


class Cell(NamedTuple):
    """A value as it is shown."""

    text: str
    remark: str  # that of a badge
    link: str | None
    style: str
    rank: int | None  # among its column's values, by which a browser sorts a table that it has whole


@dataclass(frozen=True)
class TablePage:
    """One page of a table."""

    headings: list[Heading]
    rows: list[Sequence[Cell]]
    first_row_number: int
    n_matching: int  # the rows that the filter leaves
    n_rows: int
    filter: str
    terms: str  # the headings and the names of metrics, for the legend of f1, f2, p1 and P1
    previous_link: str | None
    next_link: str | None


def table_page(
    request: Request,
    links: Links,
    key: str,
    table: Table,
    headings: Mapping[str, str],
    only_if_varied: Collection[str] = (),
) -> TablePage:
    """Return the page of a table that the parameters KEY_filter, KEY_sort and KEY_page ask for.

    `headings` has the columns to show, by name. Empty ones are left out, and so are those of `only_if_varied` in which
    all rows agree. The answer to a posted form is shown whole, as no address leads to its other pages.
    """
    columns = _shown_columns(table, headings, only_if_varied)
    typed_filter = request.query_params.get(f"{key}_filter", "")
    order = request.query_params.get(f"{key}_sort", "")  # a column's name, after a minus for descending
    matching = _in_order(_matching_rows(columns, len(table), typed_filter), columns, order)

    page_size = _PAGE_ROWS if request.method == "GET" else max(len(table), 1)
    n_pages = math.ceil(len(matching) / page_size)
    page_number = _page_number(request.query_params.get(f"{key}_page", ""), n_pages)
    start = (page_number - 1) * page_size
    shown_rows = matching[start : start + page_size]

    def link_with(what: str, value: object) -> str:
        url = request.url.remove_query_params(f"{key}_page").include_query_params(**{f"{key}_{what}": value})
        return f"?{url.query}#{key}"

    head = []
    cells_by_column = []
    for name, values in columns.items():
        is_number = all(type(value) in (int, float) for value in values if value is not None)
        direction = {name: "ascending", f"-{name}": "descending"}.get(order)
        sort_link = link_with("sort", f"-{name}" if order == name else name)
        head.append(Heading(text=headings[name], is_number=is_number, order=direction, link=sort_link))
        cells_by_column.append(_cells(name, [values[row] for row in shown_rows], links, is_number=is_number))
    return TablePage(
        headings=head,
        rows=list(zip(*cells_by_column, strict=True)),
        first_row_number=start + 1,
        n_matching=len(matching),
        n_rows=len(table),
        filter=typed_filter,
        terms=" ".join([heading.text for heading in head] + list(columns.get("metric", ()))),
        previous_link=link_with("page", page_number - 1) if page_number > 1 else None,
        next_link=link_with("page", page_number + 1) if page_number < n_pages else None,
    )


def as_records(table: Table) -> list[dict[str, Any]]:
    """Return a table as a dictionary per row, with None for what is missing."""
    names, rows = as_rows(table)
    return [dict(zip(names, row, strict=True)) for row in rows]


def _shown_columns(table: Table, wanted: Collection[str], only_if_varied: Collection[str]) -> _Columns:
    if not isinstance(table, list):
        table = table[[name for name in wanted if name in table]]
    names, rows = as_rows(table)
    all_columns = dict(zip(names, zip(*rows, strict=True), strict=False))
    columns: _Columns = {}
    for name in wanted:
        values = all_columns.get(name, ())
        is_empty = all(value is None for value in values)
        if not is_empty and (name not in only_if_varied or len(set(values)) > 1):
            columns[name] = values
    return columns


def _page_number(typed: str, n_pages: int) -> int:
    number = int(typed) if re.fullmatch(r"[0-9]{1,8}", typed) else 1
    return max(min(number, n_pages), 1)


def _matching_rows(columns: _Columns, n_rows: int, typed_filter: str) -> list[int]:
    """Return the numbers of the rows whose shown text has all the typed words."""
    words = typed_filter.lower().split()
    if not words:
        return list(range(n_rows))
    texts_by_column = [[_searched_text(name, value) for value in values] for name, values in columns.items()]
    lines = (" ".join(texts).lower() for texts in zip(*texts_by_column, strict=True))
    return [row for row, line in enumerate(lines) if all(word in line for word in words)]


def _searched_text(column: str, value: Any) -> str:
    return f"{value.status} {value.remark}" if isinstance(value, Badge) else _text(column, value)


def _in_order(rows: list[int], columns: _Columns, order: str) -> list[int]:
    """Return rows' numbers sorted by a column, with empty cells last either way."""
    values = columns.get(order.removeprefix("-"))
    if values is None:
        return rows
    ranks = _ranks(values)
    filled = [row for row in rows if ranks[row] is not None]
    empty = [row for row in rows if ranks[row] is None]
    return sorted(filled, key=lambda row: ranks[row] or 0, reverse=order.startswith("-")) + empty


def _ranks(values: Sequence[Any]) -> list[int | None]:
    """Return each value's place among the distinct ones, and None for those that are missing."""
    keys = [None if _is_missing(value) else _sort_key(value) for value in values]
    distinct_keys = sorted({key for key in keys if key is not None})
    rank_of_key = {key: rank for rank, key in enumerate(distinct_keys)}
    return [None if key is None else rank_of_key[key] for key in keys]


def _is_missing(value: Any) -> bool:
    return value is None or (isinstance(value, float) and math.isnan(value))


def _sort_key(value: Any) -> tuple[Any, ...]:
    """Return a key by which numbers come first and go by value, formatted ones too, and run_2 precedes run_10."""
    if isinstance(value, int | float):
        return (0, value)
    if isinstance(value, Badge):
        return (*_sort_key(value.status), value.remark)
    text = named_modifications(str(value)).casefold()
    if _FORMATTED_NUMBER.fullmatch(text):
        return (0, float(text.replace(",", "").removesuffix("%")))
    return (1, re.sub(r"\d+", lambda digits: digits[0].zfill(20), _WORST_FIRST.get(text, text)))


def _text(column: str, value: Any) -> str:
    if type(value) is int:
        return thousands(value)
    if isinstance(value, datetime):
        return moment(value)
    if isinstance(value, Badge):
        return value.status
    return named_modifications(cell(value, column, is_percent=column.endswith(_SHARE_ENDINGS)))


def _cells(column: str, values: list[Any], links: Links, *, is_number: bool) -> list[Cell]:
    cells = []
    for value, rank in zip(values, _ranks(values), strict=True):
        text = _text(column, value)
        link = links.of_cell(column, value) if value else None
        style = "number" if is_number else _text_style(column, value, text)
        remark = value.remark if isinstance(value, Badge) else ""
        cells.append(Cell(text=text, remark=remark, link=link, style=style, rank=rank))
    return cells


def _text_style(column: str, value: Any, text: str) -> str:
    """Return the CSS classes of a badge, or the one by which a text gives way where the table is short of room."""
    if isinstance(value, Badge):
        return f"status {value.style}"
    if column == "status":
        return f"status {text.replace(' ', '-')}"
    if len(text) > _LONG_TEXT:
        return "long"
    if column == "peptidoform" or any(len(word) > _LONG_WORD for word in text.split()):
        return "wraps"
    return "words" if " " in text else ""
