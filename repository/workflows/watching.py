"""Uploading a folder's results as they arrive, each once, and reporting on their runs.

What became of each file is recorded in the repository, so a restart takes up where the last watch ended. A file is
`started` while it is being uploaded, and then `stored` or `refused`; or it holds `no result`.
"""

import hashlib
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd
import psycopg

from ionrepo.loaders.reading.discovery import sort_out
from ionrepo.loaders.sheet_matching import UnusedSheetRows
from ionrepo.loaders.sources.arrivals import Arrival, Arrivals, fingerprint
from ionrepo.loaders.sources.characters import visible
from ionrepo.loaders.sources.files import find_sources
from ionrepo.loaders.store.watched import WatchedFile, record_files, watched_files
from ionrepo.loaders.upload import Request, upload
from ionrepo.schema.connection.session import Connection
from ionrepo.schema.runtime.errors import ConflictError, DatabaseError, IonrepoError, collecting_warnings, warn
from ionrepo.schema.runtime.files import scratch_folder
from ionrepo.schema.runtime.messages import PYTHON_WORDING, in_words
from ionrepo.schema.runtime.workers import Progress

# Raw data, tools' working files and unfinished downloads. They are not opened, and get no message.
_NEVER_A_RESULT = re.compile(
    r"(?i)\.(raw|wiff2?|scan|mzml|mzxml|mgf|dia|quant|speclib|htrms|sne|tmp|part|crdownload)(\.gz)?$"
)
# What tells apart the names of one search's files: DIA-NN's first pass, and Sage's two tables.
_PART_OF_A_SEARCH = re.compile(r"-first-pass|^(results|matched_fragments)(?=\.sage)")
_MOST_REASONS = 3  # for an archive that holds no result

_Files = dict[Path, WatchedFile]


@dataclass(frozen=True)
class Event:
    """What became of a file, or of one of its runs."""

    file: Path
    status: str  # refused, no result, or a run's verdict: pass, warn or fail
    run: str | None = None
    message: str = ""  # may hold placeholders, for the interface to put in its words
    report: Path | None = None


class Watcher:
    """Deals with the files that arrive in one folder. `is_waiting` says whether some file has yet to settle."""

    def __init__(
        self, folder: Path, request: Request, arrivals: Arrivals, report_on: Callable[[Path, str], Event | None]
    ) -> None:
        """`request` has the uploads' options. `report_on` takes a file and a run of it, and reports on that run."""
        self._folder = folder
        self._request = request
        self._arrivals = arrivals
        self._report_on = report_on
        self._warned_unreadable: set[Path] = set()
        self.is_waiting = True

    def step(self, db: Connection, progress: Progress) -> Iterator[Event]:
        """Take one look at the folder, deal with the files that have settled, and yield what became of them.

        A refused file is tried again when it, the options or the sample sheet have changed.
        """
        recorded = watched_files(db, self._folder)
        options_digest = self._options_digest()
        settled, changing = self._look(recorded, options_digest)

        files_by_search: dict[str, _Files] = defaultdict(dict)
        for file, arrival in settled.items():
            watched = self._examine(file, arrival, options_digest)
            if watched.status == "started":
                files_by_search[watched.search][file] = watched
            else:
                yield from _put_aside(db, recorded, {file: watched})
        for search, files in files_by_search.items():
            is_complete = not any(_may_belong_to(search, file) for file in changing)
            if is_complete:
                yield from self._upload_search(db, recorded, search, files, progress)
        yield from self._report_new_runs(db, recorded)

    def _options_digest(self) -> str:
        """Return a hash of all that decides whether a file is refused, apart from the file. It is stored."""
        request = self._request
        column_names = request.mapped_format.fields if request.mapped_format else None
        fasta_hash = request.settings.proteome.sha256 if request.settings.proteome else None
        describing = (request.metadata, request.prefix, request.replace, column_names)
        reading = (replace(request.settings, proteome=None), fasta_hash)
        sheet = request.samples.read_bytes() if request.samples else b""
        return hashlib.sha256(repr((describing, reading)).encode() + sheet).hexdigest()

    def _look(self, recorded: _Files, options_digest: str) -> tuple[dict[Path, Arrival], list[Path]]:
        """Return the files to deal with that have settled, each with its state, and those that have not."""
        done = {
            file: (watched.size, watched.modified_ns)
            for file, watched in recorded.items()
            if watched.status == "stored" or (watched.status != "started" and watched.options == options_digest)
        }
        settled, changing = self._arrivals.look(done)
        unreadable = self._arrivals.unreadable()
        for file in set(unreadable) - self._warned_unreadable:
            warn(f"{file} cannot be opened. It is tried again until it can.")
            self._warned_unreadable.add(file)
        self.is_waiting = len(changing) > len(unreadable)
        return settled, changing

    def _examine(self, file: Path, arrival: Arrival, options_digest: str) -> WatchedFile:
        """Return a settled file's record: `started` if it is to be uploaded, and else with the reason why not."""
        watched = WatchedFile(
            size=arrival.size,
            modified_ns=arrival.modified_ns,
            fingerprint=arrival.fingerprint,
            search="",
            status="no result",
            options=options_digest,
        )
        if _NEVER_A_RESULT.search(file.name):
            return watched
        try:
            with scratch_folder() as scratch, collecting_warnings():  # the upload will give them
                sources = [replace(source, collection=self._folder.name) for source in find_sources([file], scratch)]
                discovery = sort_out(sources, scratch, self._request.mapped_format)
        except Exception as error:
            if not _is_fault_of_file(error):
                raise
            return replace(watched, status="refused", message=_refusal_message(error))
        if discovery.refused:
            return replace(watched, status="refused", message="\n".join(discovery.refused.values()))
        if not (discovery.results or discovery.sage_results or discovery.sage_fragments):
            reasons = list(discovery.passed_over.values())
            return replace(watched, message=" ".join(reasons[:_MOST_REASONS]))
        is_one_plain_result = len(sources) == len(discovery.results) == 1 and not sources[0].member
        name = discovery.results[0].base_name if is_one_plain_result else file.stem
        return replace(watched, status="started", search=_search_key(file, name))

    def _upload_search(
        self, db: Connection, recorded: _Files, search: str, files: _Files, progress: Progress
    ) -> Iterator[Event]:
        """Upload a search's new files with its earlier ones, and record what became of them. Yield only a refusal."""
        earlier = {
            file: watched
            for file, watched in recorded.items()
            if watched.search == search and watched.runs and file.is_file()
        }
        was_interrupted = any(file in recorded and recorded[file].status == "started" for file in files)
        # The earlier size and fingerprint stay until it is done, for they tell whether the file has only grown.
        record_files(
            db, {file: replace(recorded.get(file, watched), status="started") for file, watched in files.items()}
        )
        try:
            with collecting_warnings() as warnings:
                summary = self._upload_or_replace(db, files, earlier, progress)
        except Exception as error:
            if not _is_fault_of_file(error):
                raise
            message = _refusal_message(error)
            refused = {file: replace(watched, status="refused", message=message) for file, watched in files.items()}
            yield from _put_aside(db, recorded, refused)
            return

        first_file = next(iter(files))
        for warning in warnings:
            if not isinstance(warning, UnusedSheetRows):  # the sheet's other rows are for other files
                warn(f"{first_file.name}: {warning}")
        new_statuses = ["loaded", "replaced"]
        if was_interrupted:  # it may have stored runs that it never reported
            new_statuses.append("unchanged")
        new_runs = summary.loc[summary["status"].isin(new_statuses), "run"].tolist()
        all_runs = sorted(_runs_of(earlier).union(new_runs))
        stored = {file: replace(watched, status="stored", runs=all_runs) for file, watched in files.items()}
        stored[first_file].unreported = new_runs
        record_files(db, stored)
        recorded.update(stored)

    def _upload_or_replace(self, db: Connection, files: _Files, earlier: _Files, progress: Progress) -> pd.DataFrame:
        """Upload the files, and return the summary.

        Runs that were stored too soon are replaced: from a file that went on growing, or before a fuller one came.
        Any other conflict is raised.
        """
        request = replace(self._request, paths=sorted({*files, *earlier}), is_watched=True)
        try:
            return upload(db, request, progress)
        except ConflictError:
            changed = [file for file in files if file in earlier]
            if not earlier or not all(_has_only_grown(file, earlier[file], files[file]) for file in changed):
                raise
            trial = upload(db, replace(request, replace=True, dry_run=True), progress)
            would_replace = trial.loc[trial["status"] == "would replace", "run"]
            if not _runs_of(earlier).issuperset(would_replace):
                raise
            return upload(db, replace(request, replace=True), progress)

    def _report_new_runs(self, db: Connection, recorded: _Files) -> Iterator[Event]:
        """Report on each run that awaits it. A run is struck off only after that, so an interruption loses none."""
        for file, watched in recorded.items():
            while watched.unreported:
                event = self._report_on(file, watched.unreported[0])
                watched.unreported.pop(0)
                record_files(db, {file: watched})
                if event:
                    yield event


def _put_aside(db: Connection, recorded: _Files, files: _Files) -> Iterator[Event]:
    """Record files that are not uploaded, all for one reason. Yield that, unless it was given before."""
    first_file, first = next(iter(files.items()))
    stored_message = in_words(first.message, PYTHON_WORDING)
    is_news = any(file not in recorded or recorded[file].message != stored_message for file in files)
    records = {
        file: replace(watched, message=stored_message, runs=recorded[file].runs if file in recorded else [])
        for file, watched in files.items()
    }
    record_files(db, records)
    recorded.update(records)
    if is_news and first.message:
        yield Event(file=first_file, status=first.status, message=first.message)


def _runs_of(files: _Files) -> set[str]:
    return {run for watched in files.values() for run in watched.runs}


def _has_only_grown(file: Path, before: WatchedFile, after: WatchedFile) -> bool:
    return fingerprint(file, before.size) == before.fingerprint and after.size > before.size


def _search_key(file: Path, name: str) -> str:
    """Return what the files of one search share: they lie side by side, and their names begin alike."""
    common_name = _PART_OF_A_SEARCH.sub("", name) or "_"
    return visible(str(file.with_name(common_name)))


def _may_belong_to(search: str, file: Path) -> bool:
    """Return whether a file that cannot be examined yet may be part of a search, going by its name."""
    key = _search_key(file, file.name)
    is_named_alike = key.startswith(search) and not key.removeprefix(search)[:1].isalnum()
    return is_named_alike and Path(key).parent == Path(search).parent and not _NEVER_A_RESULT.search(key)


def _is_fault_of_file(error: Exception) -> bool:
    """Return whether an error is a reason to refuse a file, and not the trouble of the database, a disk or a share."""
    if isinstance(error, DatabaseError | psycopg.OperationalError):
        return False
    return not any(isinstance(cause, OSError) and cause.errno for cause in (error, error.__context__))


def _refusal_message(error: Exception) -> str:
    message = error.message if isinstance(error, IonrepoError) else f"ionrepo failed on this file: {error!r}"
    return "\n".join(map(visible, message.splitlines()))
