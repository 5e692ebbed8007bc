"""Tells by its content what each file of an upload is: a result, a library, a search log or a sample sheet."""

from collections import defaultdict
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from ionrepo.loaders import formats
from ionrepo.loaders.formats import foreign, plain, sage
from ionrepo.loaders.formats.base import Format, LookAlike, ResultFile
from ionrepo.loaders.formats.search_logs import Criteria, log_name, read_criteria
from ionrepo.loaders.libraries import databases, tabular
from ionrepo.loaders.libraries.load import LibraryFile, as_peak_list_library
from ionrepo.loaders.metadata import sheets
from ionrepo.loaders.reading.pairing import pair_up
from ionrepo.loaders.sources.files import find_sources
from ionrepo.loaders.sources.source import Source
from ionrepo.loaders.tables import elib
from ionrepo.loaders.tables.base import Table, UnwantedFileError, header_scorer, known_headers
from ionrepo.loaders.tables.cells import missing_fields
from ionrepo.loaders.tables.encodings import decode
from ionrepo.loaders.tables.opening import is_workbook_or_parquet, open_table, results_in
from ionrepo.loaders.tables.sqlite import SQLITE_START, SqliteFile
from ionrepo.schema.runtime.errors import InputError, listing
from ionrepo.schema.runtime.messages import advice, option, task

MOST_PROBLEMS = 20  # in one message
_MOST_REASONS = 10  # for files that were passed over, in a message that says that nothing is left
_MOST_HEADERS = 12  # in a message about a table
_TELLING_BYTES = 2**16  # of a file's start, to tell what kind of document it is

_IS_LIBRARY = (
    "is a spectral library: it says what peptides look like, not what a run measured. Upload the search's "
    f"report instead, or keep it as reference spectra with {task('upload', library=True)}."
)
_IS_NO_LIBRARY = "is no library (MSP, sptxt, mzSpecLib text, .dlib, .elib, .blib, .pqp or a table)." + advice(
    f" To upload it as a result, do not set {option('library', True)}."
)
_IS_SHEET = "is a sample sheet" + advice(f"; give it with {option('samples')}") + "."


class UnknownColumnsError(InputError):
    """Files were refused, and among them is a table that might be read once the user has named its columns."""


@dataclass
class Discovery:
    """An upload's files, by what they are."""

    results: list[ResultFile] = field(default_factory=list)
    libraries: list[LibraryFile] = field(default_factory=list)
    logs: list[Criteria] = field(default_factory=list)
    sheets: dict[Source, Table] = field(default_factory=dict)
    # `discover` pairs these two up, and adds the pairs to `results`.
    sage_results: dict[Source, Table] = field(default_factory=dict)
    sage_fragments: dict[Source, Table] = field(default_factory=dict)
    # Files that cannot be used, each with a message. Only the refused ones stop an upload.
    refused: dict[Source, str] = field(default_factory=dict)
    passed_over: dict[Source, str] = field(default_factory=dict)
    with_unknown_columns: set[Source] = field(default_factory=set)  # of those two, where naming the columns may help

    def criteria_for(self, result: ResultFile) -> Criteria | None:
        """Return the search log of a result. The first of these that exists counts:

        1. a log in the same folder that is named for the result;
        2. the only log anywhere that is named for it, if the name is that of a run and not just "report";
        3. the only log in a folder that has only this result;
        4. the log that lies beside the result on disk under its usual name, though the user did not give it.
        """
        software = result.format.software
        folder = result.source.folder
        named = self._logs_by_name.get((software, result.base_name), [])
        for log in named:
            if log.source.folder == folder:
                return log
        if len(named) == 1 and result.format.run_from_file_name:
            return named[0]
        in_folder = self._logs_by_folder.get((software, folder), [])
        if len(in_folder) == 1 and len(self._result_names_by_folder[folder]) == 1:
            return in_folder[0]
        usual_name = log_name(software, result.base_name)
        sibling = result.source.beside(usual_name) if usual_name else None
        return read_criteria(sibling) if sibling else None

    @cached_property
    def _logs_by_name(self) -> dict[tuple[str, str], list[Criteria]]:
        logs = defaultdict(list)
        for log in self.logs:
            for name in log.describes:
                logs[log.software, name].append(log)
        return logs

    @cached_property
    def _logs_by_folder(self) -> dict[tuple[str, str], list[Criteria]]:
        logs = defaultdict(list)
        for log in self.logs:
            logs[log.software, log.source.folder].append(log)
        return logs

    @cached_property
    def _result_names_by_folder(self) -> dict[str, set[str]]:
        names = defaultdict(set)
        for result in self.results:
            names[result.source.folder].add(result.base_name)
        return names


def discover(paths: list[Path], scratch: Path, mapped: Format | None = None, *, libraries: bool = False) -> Discovery:
    """Return the files under the paths, by what they are. Results are wanted, or with `libraries` only libraries.

    A file that was named must be usable, while what is not wanted in a folder or zip is passed over. One InputError
    names all problems, or says that nothing wanted is there. `mapped` is the format that every table is read as, if
    the user has named its columns.
    """
    sorter = _Sorter(scratch, mapped, wants_libraries=libraries)
    discovery = sorter.sort(find_sources(paths, scratch))
    problems = list(discovery.refused.values())
    try:
        discovery.results += pair_up(discovery.sage_results, discovery.sage_fragments, sorter.open_table)
    except InputError as error:
        problems.append(error.message)
    except UnwantedFileError as error:
        problems.append(str(error))

    if problems:
        has_unknown_columns = not discovery.with_unknown_columns.isdisjoint(discovery.refused)
    elif not (discovery.results or discovery.libraries):
        wanted = "libraries" if libraries else "search results"
        problems = [f"There are no {wanted} in {listing(paths)}.", *_what_else_is_there(discovery)[:_MOST_REASONS]]
        has_unknown_columns = bool(discovery.with_unknown_columns)
    else:
        return discovery
    error_class = UnknownColumnsError if has_unknown_columns else InputError
    raise error_class("\n".join(problems[:MOST_PROBLEMS]))


def sort_out(sources: list[Source], scratch: Path, mapped: Format | None, *, libraries: bool = False) -> Discovery:
    """Return what each file is. Unlike `discover`, this raises nothing and leaves Sage's files unpaired."""
    return _Sorter(scratch, mapped, wants_libraries=libraries).sort(sources)


def _what_else_is_there(discovery: Discovery) -> list[str]:
    """Return a sentence on each file that is neither a result nor a library."""
    sentences = list(discovery.passed_over.values())
    sentences += [f"{log.source.label} is a search log." for log in discovery.logs]
    sentences += [f"{source.label} {_IS_SHEET}" for source in discovery.sheets]
    return sentences


class _Sorter:
    """Opens files, and puts each in its place in one Discovery."""

    def __init__(self, scratch: Path, mapped: Format | None, *, wants_libraries: bool) -> None:
        self._scratch = scratch
        self._mapped = mapped
        self._wants_libraries = wants_libraries
        self._discovery = Discovery()
        further_headers = known_headers(tabular.FORMAT.fields, mapped.fields if mapped else {})
        self._score = header_scorer(formats.HEADERS | sheets.HEADERS | further_headers, self._is_wanted_header)

    def sort(self, sources: list[Source]) -> Discovery:
        for source in sources:
            try:
                self._add(source, read_criteria(source) or as_peak_list_library(source) or self._open(source))
            except UnwantedFileError as error:
                was_named = source.collection is None
                unusable = self._discovery.refused if was_named else self._discovery.passed_over
                unusable[source] = str(error)
            except InputError as error:
                self._discovery.refused[source] = error.message
        return self._discovery

    def open_table(self, source: Source) -> Table:
        return open_table(source, self._scratch, self._score)

    def _is_wanted_header(self, header: list[str]) -> bool:
        if self._wants_libraries:
            return tabular.is_library(header)
        recognized = self._mapped or formats.recognize(header)
        return isinstance(recognized, Format) and formats.is_complete(recognized, header)

    def _open(self, source: Source) -> LibraryFile | Table:
        """Return the library or table in a file. Raise UnwantedFileError for a known kind of file that has neither."""
        head = source.head(_TELLING_BYTES)
        if head.startswith(SQLITE_START):
            return self._open_database(source)
        if not is_workbook_or_parquet(head):
            explanation = foreign.explain_document(head, decode(head))
            if explanation:
                raise UnwantedFileError(f"{source.label} {explanation}")
        return self.open_table(source)

    def _open_database(self, source: Source) -> LibraryFile | Table:
        file = SqliteFile(source.as_file(self._scratch), source.label)
        if self._wants_libraries or not elib.has_runs(file):  # an .elib holds both runs and a library
            library = databases.library_in(file)
            if library:
                format_name, table = library
                return LibraryFile(source, format_name, table)
        explanation = foreign.explain_database(file)
        if explanation:
            raise UnwantedFileError(f"{source.label} {explanation}")
        return results_in(file)

    def _add(self, source: Source, content: Criteria | LibraryFile | Table) -> None:
        """Put a file in its place. Raise UnwantedFileError if it is not wanted."""
        if not isinstance(content, Criteria | LibraryFile) and not self._mapped and tabular.is_library(content.header):
            content = LibraryFile(source, "table", content)

        if isinstance(content, LibraryFile):
            if not self._wants_libraries:
                raise UnwantedFileError(f"{source.label} {_IS_LIBRARY}")
            self._discovery.libraries.append(content)
        elif self._wants_libraries:
            raise UnwantedFileError(f"{source.label} {_IS_NO_LIBRARY}")
        elif isinstance(content, Criteria):
            self._discovery.logs.append(content)
        elif not self._mapped and sage.is_fragments(content.header):
            self._discovery.sage_fragments[source] = content
        else:
            self._add_table(source, content)

    def _add_table(self, source: Source, table: Table) -> None:
        """Put a result or a sample sheet in its place, and explain any other table in an error.

        A table that is nearly a result is an InputError, so that it is not passed over even in a folder.
        """
        recognized = self._mapped or formats.recognize(table.header)
        if isinstance(recognized, Format) and formats.is_complete(recognized, table.header):
            if recognized is sage.FORMAT:
                self._discovery.sage_results[source] = table
            else:
                self._discovery.results.append(ResultFile(source=source, table=table, format=recognized))
            return

        is_nearly_result = isinstance(recognized, Format) and formats.is_nearly_complete(recognized, table.header)
        if sheets.is_sheet(table.header) and not is_nearly_result:
            self._discovery.sheets[source] = table
            return

        if recognized is None or _is_plain(recognized):
            self._discovery.with_unknown_columns.add(source)
        message = f"{table.label} {_explain_table(table.header, recognized)}"
        raise InputError(message) if is_nearly_result else UnwantedFileError(message)


def _is_plain(recognized: Format | LookAlike) -> bool:
    """Return whether this is the plain format, under its own headers or under the user's."""
    return isinstance(recognized, Format) and recognized.software == plain.FORMAT.software


def _explain_table(header: list[str], recognized: Format | LookAlike | None) -> str:
    """Return why a table cannot be read and what to do, to follow the table's label."""
    if isinstance(recognized, LookAlike):
        return recognized.explanation
    its_columns = f"Its columns are {listing((repr(name[:40]) for name in header), _MOST_HEADERS)}."
    if recognized is None:
        tools = ", ".join(known.software for known in formats.FORMATS)
        return (
            f"is in no format that ionrepo reads ({tools}). {its_columns} If it has a row per fragment, "
            f"save it {plain.IN_THE_PLAIN_FORMAT}; if not, export the fragment-level results."
        )
    article = "an" if recognized.title.startswith(("MSstats", "O", "E")) else "a"
    missing = missing_fields(recognized.fields, recognized.required, header)
    if _is_plain(recognized):
        remedy = f"{its_columns} Rename the columns that hold what it lacks{plain.OR_NAME_THE_COLUMNS}."
    else:
        remedy = "Export it with these."
    return f"looks like {article} {recognized.title}, but lacks: {missing}. {remedy}"
