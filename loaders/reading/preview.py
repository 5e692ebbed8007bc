"""Tells what an upload would be refused for, from its options and its files' headers, before the files are sent."""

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
from ionrepo.loaders.reading.discovery import UnknownColumnsError, discover
from ionrepo.loaders.runs.settings import Settings, Standard, decimal_mark
from ionrepo.loaders.sources.characters import refuse_controls
from ionrepo.loaders.sources.source import Source
from ionrepo.loaders.tables.base import UnwantedFileError, header_scorer, known_headers, match_fields
from ionrepo.loaders.tables.opening import open_table
from ionrepo.schema.connection.session import Connection
from ionrepo.schema.runtime.errors import InputError, collecting_warnings, listing, warn

# The options that an upload needs unless a sample sheet gives them, and how each is asked for.
_REQUESTS = {
    "organism": "Give the organism, or a sample sheet.",
    "tissue": "Give the tissue, or a sample sheet. It may be 'unknown'.",
}
_LETTER = r"[^\W\d_]"


@dataclass
class Preview:
    """What is known of an upload beforehand. Its messages keep their placeholders."""

    problems: dict[str, str] = field(default_factory=dict)  # by option; with any of these, the upload would fail
    doubts: dict[str, str] = field(default_factory=dict)  # by option; with these, it may still succeed
    formats: dict[str, str] = field(default_factory=dict)  # by file, the title of its format
    headers: list[str] = field(default_factory=list)  # of the first table that needs its columns named, else of any

    @contextmanager
    def checking(self, option: str) -> Iterator[None]:
        """Note an InputError in the block as the option's problem, or else its warnings as the option's doubt."""
        with collecting_warnings() as warnings:
            try:
                yield
            except InputError as error:
                self.problems[option] = error.message
        if warnings and option not in self.problems:
            self.doubts[option] = " ".join(warnings)


def preview(
    db: Connection, excerpts: list[Path], sheet: Path | None, options: Mapping[str, Any], scratch: Path
) -> Preview:
    """Return what would be wrong with an upload. Each option is checked by itself, so that all faults are named.

    An excerpt is a whole file, or a file's start followed by its end. `options` are the keywords of
    `Repository.upload` that were given.
    """
    findings = Preview()
    terms = Terms(db)
    mapped = None
    for name, value in options.items():
        with findings.checking(name):
            if name == "columns":
                mapped = plain.with_columns(value)
            else:
                _check_option(terms, name, value)

    # A run that is replaced hands on its organism and tissue.
    lacking = [] if options.get("replace") else [name for name in _REQUESTS if name not in options]
    if sheet:
        with findings.checking("samples"):
            _check_sheet(terms, sheet, lacking, scratch)
    if not excerpts:
        return findings

    files_hold_sheet = _examine_files(findings, excerpts, mapped, scratch)
    if not sheet and not files_hold_sheet:
        for name in lacking:
            if files_hold_sheet is None:
                findings.doubts[name] = f"{_REQUESTS[name]} Without either, the files must hold a sample sheet."
            else:
                findings.problems[name] = _REQUESTS[name]
    return findings


def _check_option(terms: Terms, name: str, value: Any) -> None:
    """Raise the InputError that an upload would raise for this option."""
    if name == "standard":
        Standard.parse(value)
    elif name == "decimal":
        decimal_mark(value)
    elif name == "prefix":
        refuse_controls(value, name)
    elif name in ("max_q", "max_fpr"):
        Settings(**{name: value})
    elif name != "replace":
        terms.columns(Metadata(**{name: value}))


def _check_sheet(terms: Terms, sheet: Path, lacking: list[str], scratch: Path) -> None:
    """Warn of the first row that does not supply the `lacking` options. It is no error, as it may name no run."""
    for row in sheets.read_sheet_file(sheet, scratch):
        stated = row.metadata.stated()
        missing = [name for name in lacking if name not in stated]
        if missing:
            warn(f"{row.place}: There is no {' and no '.join(missing)}.")
            return
        try:
            terms.columns(Metadata(**{name: stated[name] for name in lacking}))
        except InputError as error:
            warn(f"{row.place}: {error.message}")
            return


def _examine_files(findings: Preview, excerpts: list[Path], mapped: Format | None, scratch: Path) -> bool | None:
    """Note the files' formats and headers. Return whether they hold a sample sheet, or None if that does not show."""
    header_by_file = _read_headers(excerpts, mapped, scratch)
    unknown_files = [name for name, header in header_by_file.items() if _needs_naming(header)]
    if header_by_file:
        first_file = unknown_files[0] if unknown_files else next(iter(header_by_file))
        findings.headers = list(dict.fromkeys(filter(None, header_by_file[first_file])))

    try:
        discovery = discover(excerpts, scratch, mapped)
    except InputError as error:
        # If an excerpt could not be opened, the error may be about that, and say nothing of the whole file.
        could_open_all = len(header_by_file) == len(excerpts)
        unnamed_fields = _unnamed_fields(mapped or plain.FORMAT, findings.headers)
        if isinstance(error, UnknownColumnsError) and unknown_files and unnamed_fields:
            findings.doubts["columns"] = (
                f"{unknown_files[0]} is in no format that ionrepo knows. If it has a row per fragment, "
                f"say which columns hold: {listing(unnamed_fields)}."
            )
        elif could_open_all:
            findings.doubts["files"] = error.message
        return any(map(sheets.is_sheet, header_by_file.values())) if could_open_all else None
    findings.formats = {result.source.name: result.format.title for result in discovery.results}
    return bool(discovery.sheets)


def _read_headers(excerpts: list[Path], mapped: Format | None, scratch: Path) -> dict[str, list[str]]:
    """Return the header of each excerpt that opens as a table, by the file's name."""
    score = header_scorer(formats.HEADERS | sheets.HEADERS | known_headers(mapped.fields if mapped else {}))
    header_by_file = {}
    for path in excerpts:
        source = Source(label=path.name, name=path.name, path=path)
        with suppress(InputError, UnwantedFileError):  # an excerpt of an archive or a database cannot be opened
            header = open_table(source, scratch, score).header
            if _needs_naming(header):  # with few known names to go by, the wrong row may have been taken
                header = open_table(source, scratch, _score_unknown_header).header
            header_by_file[path.name] = header
    return header_by_file


def _score_unknown_header(cells: list[str]) -> int:
    """Rate a row as a header of unknown names, by how many different cells with letters it has.

    A row gets 0 if its cells still hold enough of one separator for a whole table, as it was split at the wrong one.
    """
    text = "".join(cells)
    fewest_separators = len(plain.FORMAT.required) - 1
    if any(text.count(separator) >= fewest_separators for separator in "\t,;|"):
        return 0
    return len({cell for cell in cells if re.search(_LETTER, cell)})


def _needs_naming(header: list[str]) -> bool:
    """Return whether a table is neither a tool's nor a sample sheet, so that the user may have to name its columns."""
    return formats.recognize(header) in (None, plain.FORMAT) and not sheets.is_sheet(header)


def _unnamed_fields(result_format: Format, header: list[str]) -> list[str]:
    present = match_fields(result_format.fields, header)
    return [name for name in result_format.required if name not in present]
