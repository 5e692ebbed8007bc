"""What an upload would be refused for, told from its options and its files' headers before the files are sent."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ionrepo.loaders import formats
from ionrepo.loaders.formats import plain
from ionrepo.loaders.formats.base import Format
from ionrepo.loaders.metadata import sheets
from ionrepo.loaders.metadata.terms import Metadata, Terms
from ionrepo.loaders.reading.discovery import discover
from ionrepo.loaders.runs.settings import Settings, Standard, decimal_mark
from ionrepo.loaders.sources.characters import refuse_controls
from ionrepo.loaders.sources.files import Source
from ionrepo.loaders.tables.base import NotResultsError, header_scorer, known_headers, match_fields
from ionrepo.loaders.tables.opening import open_table
from ionrepo.schema.connection.session import Connection
from ionrepo.schema.runtime.errors import InputError, collecting_warnings, listing, warn

_REQUIRED = ("organism", "tissue")


@dataclass
class Preview:
    """Problems and doubts are by the option that they concern. An upload with a doubt may still succeed."""

    problems: dict[str, str] = field(default_factory=dict)
    doubts: dict[str, str] = field(default_factory=dict)
    formats: dict[str, str] = field(default_factory=dict)  # by file
    headers: list[str] = field(default_factory=list)  # of the first table that needs its columns named, or of any

    @contextmanager
    def checking(self, option: str) -> Iterator[None]:
        """Note a refusal as the option's problem, and warnings as its doubt."""
        with collecting_warnings() as warnings:
            try:
                yield
            except InputError as error:
                self.problems[option] = str(error)
        if warnings and option not in self.problems:
            self.doubts[option] = " ".join(warnings)


def preview(
    db: Connection, excerpts: list[Path], sheet: Path | None, options: Mapping[str, Any], scratch: Path
) -> Preview:
    """Check an upload's options one by one. An excerpt is a whole file, or a file's start followed by its end."""
    found, terms, mapped = Preview(), Terms(db), None
    for name, value in options.items():
        with found.checking(name):
            if name == "columns":
                mapped = plain.with_columns(value)
            else:
                _check_option(terms, name, value)
    lacking = [] if options.get("replace") else [name for name in _REQUIRED if name not in options]
    if sheet:
        with found.checking("samples"):
            _check_sheet(terms, sheet, lacking, scratch)
    if excerpts:
        has_sheet = _look_into(found, excerpts, mapped, scratch)
        for name in [] if sheet or has_sheet else lacking:
            needed = f"Give the {name}, or a sample sheet." + " It may be 'unknown'." * (name == "tissue")
            if has_sheet is None:
                found.doubts[name] = f"{needed} Without either, the files must hold a sample sheet."
            else:
                found.problems[name] = needed
    return found


def _check_option(terms: Terms, name: str, value: Any) -> None:
    if name == "standard":
        Standard.of(value)
    elif name == "decimal":
        decimal_mark(value)
    elif name == "prefix":
        refuse_controls(value, name)
    elif name in ("max_q", "max_fpr"):
        Settings(**{name: value})
    elif name != "replace":
        terms.columns(Metadata(**{name: value}))


def _check_sheet(terms: Terms, sheet: Path, lacking: list[str], scratch: Path) -> None:
    """A faulty row is only a doubt, as it may name no run of the upload."""
    for row in sheets.read_sheet_file(sheet, scratch):
        said = row.metadata.said()
        try:
            if missing := [name for name in lacking if name not in said]:
                raise InputError(f"There is no {' and no '.join(missing)}.")
            terms.columns(Metadata(**{name: said[name] for name in lacking}))
        except InputError as error:
            warn(f"{row.place}: {error}")
            return


def _look_into(found: Preview, excerpts: list[Path], mapped: Format | None, scratch: Path) -> bool | None:
    """Note the files' formats and headers. Returns whether they hold a sample sheet, or None if that does not show."""
    score = header_scorer(formats.HEADERS | sheets.HEADERS | known_headers(mapped.fields if mapped else {}))
    headers = {}
    for path in excerpts:
        source = Source(path.name, path.name, path)
        with suppress(InputError, NotResultsError):  # an excerpt of an archive or a database cannot be opened
            header = open_table(source, scratch, score).header
            headers[path.name] = open_table(source, scratch, _count_names).header if _needs_naming(header) else header
    unknown = [name for name, header in headers.items() if _needs_naming(header)]
    if shown := unknown or list(headers):
        found.headers = list(dict.fromkeys(filter(None, headers[shown[0]])))
    is_all_seen = len(headers) == len(excerpts)
    try:
        discovery = discover(excerpts, scratch, mapped)
    except InputError as error:
        kind = mapped or plain.FORMAT
        matched = match_fields(kind.fields, found.headers)
        if unknown and "--column" in str(error) and (missing := [own for own in kind.required if own not in matched]):
            found.doubts["columns"] = (
                f"{unknown[0]} is in no format that ionrepo knows. If it has a row per fragment, "
                f"say which columns hold: {listing(missing)}."
            )
        elif is_all_seen:
            found.doubts["files"] = str(error)
        return any(map(sheets.is_sheet, headers.values())) if is_all_seen else None
    found.formats = {result.source.name: result.format.title for result in discovery.results}
    return bool(discovery.sheets)


def _count_names(cells: list[str]) -> int:
    """Rate a row as a header whose names are unknown: by its distinct words, unless it was split at the wrong mark."""
    if any("".join(cells).count(mark) >= len(plain.FORMAT.required) - 1 for mark in "\t,;|"):
        return 0
    return len({cell for cell in cells if re.search(r"[^\W\d_]", cell)})


def _needs_naming(header: list[str]) -> bool:
    return formats.recognize(header) in (None, plain.FORMAT) and not sheets.is_sheet(header)
