"""What each file of an upload is, by its content."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TypeVar

from ionrepo.loaders import formats
from ionrepo.loaders.formats import foreign, sage
from ionrepo.loaders.formats.base import Format, LookAlike, ResultFile
from ionrepo.loaders.formats.search_logs import Criteria, log_name, read_criteria
from ionrepo.loaders.libraries import databases, tabular
from ionrepo.loaders.libraries.load import LibraryFile, as_peak_list_library
from ionrepo.loaders.metadata import sheets
from ionrepo.loaders.reading.pairing import pair_up
from ionrepo.loaders.sources.files import Source, find_sources
from ionrepo.loaders.tables import elib
from ionrepo.loaders.tables.base import NotResultsError, Table, header_scorer, known_headers
from ionrepo.loaders.tables.cells import missing_fields
from ionrepo.loaders.tables.opening import is_workbook_or_parquet, open_table, results_in
from ionrepo.loaders.tables.sqlite import SQLITE_START, SqliteFile
from ionrepo.loaders.tables.text import decode
from ionrepo.schema.runtime.errors import InputError, listing

K = TypeVar("K")
V = TypeVar("V")
_IS_LIBRARY = (
    "is a spectral library: it says what peptides look like, not what a run measured. Upload the search's "
    "report instead, or add --library to keep it as reference spectra."
)
_TELLING_BYTES = 2**16  # of a file's start, to tell what kind of document it is


@dataclass
class Discovery:
    results: list[ResultFile] = field(default_factory=list)
    libraries: list[LibraryFile] = field(default_factory=list)
    logs: list[Criteria] = field(default_factory=list)
    sheets: dict[Source, Table] = field(default_factory=dict)
    sage_results: dict[Source, Table] = field(default_factory=dict)  # these two are paired up into `results`
    sage_fragments: dict[Source, Table] = field(default_factory=dict)
    passed_over: dict[Source, str] = field(default_factory=dict)  # with the reason

    def criteria_for(self, result: ResultFile) -> Criteria | None:
        """The log named for the result; else the only log beside the only result."""
        software, folder = result.format.software, result.source.folder
        named = self._logs_by_name.get((software, result.own_name), [])
        beside = self._logs_by_folder.get((software, folder), [])
        if close := [log for log in named if log.source.folder == folder]:
            return close[0]
        if len(named) == 1 and result.format.run_from_file_name:
            return named[0]
        if len(beside) == 1 and len(self._names_by_folder[folder]) == 1:
            return beside[0]
        name = log_name(software, result.own_name)
        sibling = result.source.beside(name) if name else None
        return read_criteria(sibling) if sibling else None

    @cached_property
    def _logs_by_name(self) -> dict[tuple[str, str], list[Criteria]]:
        return _grouped(((log.software, name), log) for log in self.logs for name in log.describes)

    @cached_property
    def _logs_by_folder(self) -> dict[tuple[str, str], list[Criteria]]:
        return _grouped(((log.software, log.source.folder), log) for log in self.logs)

    @cached_property
    def _names_by_folder(self) -> dict[str, list[str]]:
        return _grouped({(result.source.folder, result.own_name) for result in self.results})


def _grouped(pairs: Iterable[tuple[K, V]]) -> dict[K, list[V]]:
    groups: dict[K, list[V]] = {}
    for key, value in pairs:
        groups.setdefault(key, []).append(value)
    return groups


def discover(paths: list[Path], scratch: Path, mapped: Format | None = None, *, libraries: bool = False) -> Discovery:
    """Files that were named must be usable. In a folder or zip, what is not wanted is passed over.

    `mapped` is the format that every table is read as, when the user has named its columns.
    """
    found, problems = sort_out(find_sources(paths, scratch), scratch, mapped, libraries=libraries)
    score = _scorer(mapped, libraries)
    try:
        found.results += pair_up(found.sage_results, found.sage_fragments, lambda own: open_table(own, scratch, score))
    except (InputError, NotResultsError) as error:
        problems.append(str(error))
    if not (found.results or found.libraries or problems):
        reasons = [*found.passed_over.values(), *(f"{log.source.label} is a search log." for log in found.logs)]
        reasons += [f"{source.label} is a sample sheet; give it with --samples." for source in found.sheets]
        problems = [
            f"There are no {'libraries' if libraries else 'search results'} in {listing(paths)}.",
            *reasons[:10],
        ]
    if problems:
        raise InputError("\n".join(problems[:20]))
    return found


def sort_out(
    sources: list[Source], scratch: Path, mapped: Format | None, *, libraries: bool = False
) -> tuple[Discovery, list[str]]:
    """What each file is, and what is wrong with any."""
    found, problems, score = Discovery(), [], _scorer(mapped, libraries)
    for source in sources:
        try:
            item = read_criteria(source) or as_peak_list_library(source) or _open(source, scratch, score, libraries)
            _file(found, source, item, mapped, libraries)
        except NotResultsError as refusal:
            if source.collection is None:
                problems.append(str(refusal))
            else:
                found.passed_over[source] = str(refusal)
        except InputError as error:
            problems.append(str(error))
    return found, problems


def _scorer(mapped: Format | None, libraries: bool) -> Callable[[list[str]], int]:
    headers = formats.HEADERS | sheets.HEADERS | known_headers(tabular.FORMAT.fields, mapped.fields if mapped else {})

    def is_complete(header: list[str]) -> bool:
        if libraries:
            return tabular.is_library(header)
        kind = mapped or formats.recognize(header)
        return isinstance(kind, Format) and not missing_fields(kind.fields, kind.required, header)

    return header_scorer(headers, is_complete)


def _open(source: Source, scratch: Path, score: Callable[[list[str]], int], libraries: bool) -> LibraryFile | Table:
    """An .elib holds both runs and a library, so `libraries` decides which it is."""
    head = source.head(_TELLING_BYTES)
    if head.startswith(SQLITE_START):
        file = SqliteFile(source.as_file(scratch), source.label)
        if (libraries or not elib.has_runs(file)) and (library := databases.library_in(file)):
            return LibraryFile(source, *library)
        if not (explanation := foreign.explain_database(file)):
            return results_in(file)
    elif is_workbook_or_parquet(head) or not (explanation := foreign.explain_document(head, decode(head))):
        return open_table(source, scratch, score)
    raise NotResultsError(f"{source.label} {explanation}")


def _file(
    found: Discovery, source: Source, item: Criteria | LibraryFile | Table, mapped: Format | None, libraries: bool
) -> None:
    if not isinstance(item, Criteria | LibraryFile) and not mapped and tabular.is_library(item.header):
        item = LibraryFile(source, "table", item)
    if isinstance(item, LibraryFile):
        if not libraries:
            raise NotResultsError(f"{source.label} {_IS_LIBRARY}")
        found.libraries.append(item)
    elif libraries:
        raise NotResultsError(
            f"{source.label} is no library (MSP, sptxt, mzSpecLib text, .dlib, .elib, .blib, .pqp or a table). "
            "Leave out --library."
        )
    elif isinstance(item, Criteria):
        found.logs.append(item)
    elif not mapped and sage.is_fragments(item.header):
        found.sage_fragments[source] = item
    else:
        kind = mapped or formats.recognize(item.header)
        if isinstance(kind, Format) and not missing_fields(kind.fields, kind.required, item.header):
            if kind is sage.FORMAT:
                found.sage_results[source] = item
            else:
                found.results.append(ResultFile(source, item, kind))
        elif sheets.is_sheet(item.header) and not _is_nearly(kind, item):
            found.sheets[source] = item
        else:
            raise _refusal(item, kind)


def _is_nearly(kind: Format | LookAlike | None, table: Table) -> bool:
    return isinstance(kind, Format) and formats.is_nearly_complete(kind, table.header)


def _refusal(table: Table, kind: Format | LookAlike | None) -> Exception:
    columns = f"Its columns are {listing((repr(name[:40]) for name in table.header), 12)}."
    if isinstance(kind, LookAlike):
        return NotResultsError(f"{table.label} {kind.explanation}")
    if kind is None:
        tools = ", ".join(kind.software for kind in formats.FORMATS)
        return NotResultsError(
            f"{table.label} is in no format that ionrepo reads ({tools}). {columns} If it has a row per fragment, "
            "name its columns with --column, as in --column intensity=Area; if not, export the fragment-level results."
        )
    missing = missing_fields(kind.fields, kind.required, table.header)
    advice = (
        f" {columns} Name others with --column OURS=THEIRS." if kind.software == "plain" else " Export it with these."
    )
    article = "an" if kind.title.startswith(("MSs", "O", "E")) else "a"
    message = f"{table.label} looks like {article} {kind.title}, but lacks: {missing}.{advice}"
    return InputError(message) if _is_nearly(kind, table) else NotResultsError(message)
