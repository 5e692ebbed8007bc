"""A table on a page: filtered and sorted over all its rows, then cut to one page and formatted."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple

from fastapi import Request

from ionrepo.reports.cells import cell, named_modifications
from ionrepo.reports.tables import Table, as_rows
from ionrepo.web.rendering.wording import worded

PAGE_ROWS = 50
_LINKS = {
    **dict.fromkeys(("protein", "protein_group", "accession", "companion_of"), "proteins"),
    "run": "runs",
    "peptidoform": "peptides",
}
_MESSAGES = ("reason", "reasons", "error", "warning", "problem")
_WORST_FIRST = {"fail": "0", "warn": "1", "pass": "2"}


class Heading(NamedTuple):
    text: str
    is_number: bool
    order: str | None  # "ascending" or "descending", if the rows are sorted by it
    link: str  # that sorts by it, or the other way round


class Cell(NamedTuple):
    text: str
    link: str | None
    style: str
    rank: int | None  # among its column's values, by which a browser sorts a table that it has whole


@dataclass(frozen=True)
class Shown:
    """One page of a table."""

    headings: list[Heading]
    rows: list[list[Cell]]
    first: int
    n_matching: int
    total: int
    filter: str
    own_words: str  # the headings and the names of metrics, whose terms are explained under the table
    previous: str | None
    following: str | None


def shown(
    request: Request, address: Callable[..., str], key: str, table: Table, columns: str | dict[str, str]
) -> Shown:
    """Format the page of a table that KEY_filter, KEY_sort and KEY_page ask for, without empty columns.

    `columns` are headings by name, or a text of `name` and `name=heading` with _ for a space. The answer to a posted
    form is shown whole, as no address leads to its other pages.
    """
    if isinstance(columns, str):
        columns = {name: heading or name for name, _, heading in (text.partition("=") for text in columns.split())}
    values = _columns(table, list(columns))
    typed, order, number = (request.query_params.get(f"{key}_{own}", "") for own in ("filter", "sort", "page"))
    matching = _sorted(_matching(values, len(table), typed), values.get(order.removeprefix("-")), order)
    size = PAGE_ROWS if request.method == "GET" else max(len(table), 1)
    n_pages = math.ceil(len(matching) / size)
    page = max(min(int(number) if number.isdecimal() and len(number) < 9 else 1, n_pages), 1)
    places = matching[(page - 1) * size : page * size]

    def changed(**parameters: Any) -> str:
        url = request.url.remove_query_params(f"{key}_page")
        return f"?{url.include_query_params(**{f'{key}_{name}': own for name, own in parameters.items()}).query}#{key}"

    head, body = [], []
    for name, column in values.items():
        is_number = all(type(value) in (int, float) for value in column if value is not None)
        direction = {name: "ascending", f"-{name}": "descending"}.get(order)
        link = changed(sort=f"-{name}" if order == name else name)
        head.append(Heading(columns[name].replace("_", " "), is_number, direction, link))
        body.append(_cells([column[place] for place in places], name, is_number, address))
    turns = [changed(page=own) if 1 <= own <= n_pages else None for own in (page - 1, page + 1)]
    rows = list(map(list, zip(*body, strict=True)))
    own_words = " ".join([*(own.text for own in head), *map(str, values.get("metric", ()))])
    return Shown(head, rows, (page - 1) * size + 1, len(matching), len(table), typed, own_words, *turns)


def as_records(table: Table) -> list[dict[str, Any]]:
    """Return a table as a dictionary per row, with None for what is missing."""
    names, rows = as_rows(table)
    return [dict(zip(names, row, strict=True)) for row in rows]


def _columns(table: Table, wanted: list[str]) -> dict[str, Sequence[Any]]:
    names, rows = as_rows(table if isinstance(table, list) else table[[own for own in wanted if own in table]])
    found = dict(zip(names, zip(*rows, strict=True), strict=False))
    return {name: found[name] for name in wanted if any(value is not None for value in found.get(name, ()))}


def _matching(values: dict[str, Sequence[Any]], n_rows: int, typed: str) -> list[int]:
    """The rows whose shown text has all the typed words."""
    if not (words := typed.lower().split()):
        return list(range(n_rows))
    texts = ([_text(value, name) for value in column] for name, column in values.items())
    lines = (" ".join(row).lower() for row in zip(*texts, strict=True))
    return [place for place, line in enumerate(lines) if all(word in line for word in words)]


def _sorted(places: list[int], column: Sequence[Any] | None, order: str) -> list[int]:
    """Sort rows by a column, with empty cells last either way."""
    if column is None:
        return places
    ranks = _ranks(column)
    filled = (place for place in places if ranks[place] is not None)
    empty = [place for place in places if ranks[place] is None]
    return sorted(filled, key=lambda place: ranks[place] or 0, reverse=order.startswith("-")) + empty


def _ranks(column: Sequence[Any]) -> list[int | None]:
    keys = [None if value is None or value != value else _sort_key(value) for value in column]
    ranks = {key: rank for rank, key in enumerate(sorted({key for key in keys if key is not None}))}
    return [None if key is None else ranks[key] for key in keys]


def _sort_key(value: Any) -> tuple[Any, ...]:
    """Numbers go by value, also where they come formatted, and run_2 comes before run_10."""
    if isinstance(value, int | float):
        return (0, value)
    text = named_modifications(str(value)).casefold()
    if re.fullmatch(r"[+-]?\d[\d,]*(\.\d+)?(e[+-]?\d+)?%?", text):
        return (0, float(text.replace(",", "").removesuffix("%")))
    return (1, re.sub(r"\d+", lambda digits: digits[0].zfill(20), _WORST_FIRST.get(text, text)))


def _text(value: Any, name: str) -> str:
    if type(value) is int:
        return f"{value:,}"
    if isinstance(value, datetime):
        return f"{value:%Y-%m-%d %H:%M}".removesuffix(" 00:00")
    text = cell(value, name, is_percent=name.endswith(("_cv", "_share", "share_mean")) or name == "coverage")
    return worded(text) if name in _MESSAGES else named_modifications(text)


def _cells(column: list[Any], name: str, is_number: bool, address: Callable[..., str]) -> list[Cell]:
    cells = []
    for value, rank in zip(column, _ranks(column), strict=True):
        text = _text(value, name)
        link = address(_LINKS[name], value, keep_filters=name != "run") if name in _LINKS and value else None
        style = "number" if is_number else f"status {value}" if name == "status" else _wrapping(text, name)
        cells.append(Cell(text, link, style, rank))
    return cells


def _wrapping(text: str, name: str) -> str:
    """The style by which a text gives way where the table is short of room."""
    if len(text) > 36:
        return "long"
    if name == "peptidoform" or max(map(len, text.split()), default=0) > 20:
        return "wraps"
    return "words" if " " in text else ""
