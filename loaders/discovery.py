"""What each file of an upload is, by its content."""

from dataclasses import dataclass, field
from pathlib import Path

from ionrepo.loaders import formats
from ionrepo.loaders.criteria import Criteria, log_name, read_criteria
from ionrepo.loaders.formats.base import Format, LookAlike
from ionrepo.loaders.sources import Source, find_sources
from ionrepo.loaders.tables.base import Table
from ionrepo.loaders.tables.cells import missing_fields
from ionrepo.loaders.tables.opening import open_table
from ionrepo.schema.errors import InputError, listing


@dataclass(frozen=True)
class ResultFile:
    source: Source
    table: Table
    format: Format

    @property
    def own_name(self) -> str:
        """The name that the tool's other files for this result start with."""
        name_run = self.format.run_from_file_name
        return name_run(self.source.stem) if name_run else self.source.stem


@dataclass
class Discovery:
    results: list[ResultFile] = field(default_factory=list)
    logs: list[Criteria] = field(default_factory=list)
    passed_over: dict[Source, str] = field(default_factory=dict)  # with the reason

    def criteria_for(self, result: ResultFile) -> Criteria | None:
        """The log named for the result; else the only log beside the only result."""
        software, folder = result.format.software, result.source.folder
        logs = [log for log in self.logs if log.software == software]
        named = [log for log in logs if result.own_name in log.describes]
        beside = [log for log in logs if log.source.folder == folder]
        if close := [log for log in named if log in beside]:
            return close[0]
        if len(named) == 1 and result.format.run_from_file_name:
            return named[0]
        names = {other.own_name for other in self.results if other.source.folder == folder}
        if len(beside) == 1 and len(names) == 1:
            return beside[0]
        name = log_name(software, result.own_name)
        sibling = result.source.beside(name) if name else None
        return read_criteria(sibling) if sibling else None


class _NotResults(Exception):
    def __init__(self, reason: str, *, is_incomplete: bool = False) -> None:
        super().__init__(reason)
        self.is_incomplete = is_incomplete


def discover(paths: list[Path], scratch: Path) -> Discovery:
    """Files that were named must be usable. In a folder or zip, what is no result file is passed over."""
    found, problems = Discovery(), []
    for source in find_sources(paths, scratch):
        try:
            if log := read_criteria(source):
                found.logs.append(log)
            else:
                found.results.append(_as_result(source, scratch))
        except _NotResults as refusal:
            if source.collection is None or refusal.is_incomplete:
                problems.append(str(refusal))
            else:
                found.passed_over[source] = str(refusal)
    if not found.results and not problems:
        reasons = [*found.passed_over.values(), *(f"{log.source.label} is a search log." for log in found.logs)]
        problems = [f"There are no search results in {listing(paths)}.", *reasons[:10]]
    if problems:
        raise InputError("\n".join(problems))
    return found


def _as_result(source: Source, scratch: Path) -> ResultFile:
    table = open_table(source, scratch, formats.header_score)
    kind = formats.recognize(table.header) if table else None
    if isinstance(kind, LookAlike):
        raise _NotResults(f"{source.label} {kind.explanation}")
    if table is None or kind is None:
        if not source.head(1024).strip():
            raise _NotResults(f"{source.label} is empty.")
        columns = f" Its columns are {listing(map(repr, (name[:40] for name in table.header)))}." if table else ""
        known = "; ".join(kind.title for kind in formats.FORMATS)
        raise _NotResults(f"{source.label} is in no format that ionrepo reads ({known}).{columns}")
    if missing := missing_fields(kind.fields, kind.required, table.header):
        # In a folder, a table with only a few of the columns is more likely something else.
        is_close = len(missing.split("; ")) <= 2
        raise _NotResults(f"{source.label} looks like a {kind.title}, but lacks: {missing}.", is_incomplete=is_close)
    return ResultFile(source, table, kind)
