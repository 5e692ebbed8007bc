"""Uploading a folder's results as they arrive, each once, and reporting on their runs."""

import hashlib
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd
import psycopg

from ionrepo.loaders.reading.discovery import sort_out
from ionrepo.loaders.sources.arrivals import Arrival, Arrivals, fingerprint
from ionrepo.loaders.sources.characters import visible
from ionrepo.loaders.sources.files import find_sources
from ionrepo.loaders.store.watched import WatchedFile, record, watched_files
from ionrepo.loaders.upload import Request, upload
from ionrepo.schema.connection.session import Connection
from ionrepo.schema.runtime.errors import ConflictError, DatabaseError, IonrepoError, collecting_warnings, warn
from ionrepo.schema.runtime.files import scratch_folder
from ionrepo.schema.runtime.workers import Progress

_RAW_DATA = re.compile(
    r"(?i)\.(raw|wiff2?|scan|mzml|mzxml|mgf|dia|quant|speclib|htrms|sne|tmp|part|crdownload)(\.gz)?$"
)
_IDLE_ROWS = "These rows of the sample sheet match no run"  # as all do but those of the file at hand


@dataclass(frozen=True)
class Event:
    file: Path
    status: str  # refused, no result, or a run's verdict: pass, warn or fail
    run: str | None = None
    message: str = ""
    report: Path | None = None


class Watcher:
    def __init__(
        self, folder: Path, request: Request, arrivals: Arrivals, report_on: Callable[[Path, str], Event | None]
    ) -> None:
        self._folder, self._request, self._arrivals, self._report_on = folder, request, arrivals, report_on
        self._said: set[Path] = set()
        self.is_waiting = True  # for some file to settle

    def step(self, db: Connection, progress: Progress) -> Iterator[Event]:
        """One look at the folder. A refused file is tried again when it, the options or the sheet have changed."""
        known, options = watched_files(db, self._folder), self._options()
        done = {
            file: (own.size, own.modified_ns)
            for file, own in known.items()
            if own.status == "stored" or (own.status != "started" and own.options == options)
        }
        settled, changing = self._arrivals.look(done)
        for file in set(unreadable := self._arrivals.unreadable()) - self._said:
            warn(f"{file} cannot be opened. It is tried again until it can.")
            self._said.add(file)
        self.is_waiting = len(changing) > len(unreadable)
        searches: dict[str, dict[Path, WatchedFile]] = {}
        for file, arrival in settled.items():
            own = self._examined(file, arrival, options)
            if own.status == "started":
                searches.setdefault(own.search, {})[file] = own
            else:
                yield from self._put_aside(db, known, {file: own})
        for search, files in searches.items():
            if not any(_belongs(file, search) for file in changing):
                yield from self._upload(db, known, search, files, progress)
        for file, own in known.items():
            while own.unreported:
                event = self._report_on(file, own.unreported[0])
                own.unreported.pop(0)
                record(db, {file: own})
                yield from filter(None, [event])

    def _options(self) -> str:
        request = self._request
        said = request.metadata, request.prefix, request.replace, request.mapped_format and request.mapped_format.fields
        limits = (
            replace(request.settings, proteome=None),
            request.settings.proteome and request.settings.proteome.sha256,
        )
        sheet = request.samples.read_bytes() if request.samples else b""
        return hashlib.sha256(repr((said, limits)).encode() + sheet).hexdigest()

    def _examined(self, file: Path, arrival: Arrival, options: str) -> WatchedFile:
        own = WatchedFile(arrival.size, arrival.modified_ns, arrival.fingerprint, "", "no result", options)
        if _RAW_DATA.search(file.name):
            return own
        try:
            with scratch_folder() as scratch, collecting_warnings():
                sources = [replace(one, collection=self._folder.name) for one in find_sources([file], scratch)]
                found, problems = sort_out(sources, scratch, self._request.mapped_format)
        except Exception as error:
            return replace(own, status="refused", message=_reason(error))
        if problems:
            return replace(own, status="refused", message="\n".join(problems))
        if not (found.results or found.sage_results or found.sage_fragments):
            return replace(own, message=" ".join(list(found.passed_over.values())[:3]))
        name = (
            found.results[0].own_name
            if len(sources) == len(found.results) == 1 and not sources[0].member
            else file.stem
        )
        return replace(own, status="started", search=_search(file, name))

    def _put_aside(
        self, db: Connection, known: dict[Path, WatchedFile], files: dict[Path, WatchedFile]
    ) -> Iterator[Event]:
        """What was said of a file is not said again."""
        is_new = any(file not in known or known[file].message != own.message for file, own in files.items())
        files = {file: replace(own, runs=known[file].runs) if file in known else own for file, own in files.items()}
        record(db, files)
        known |= files
        file, own = next(iter(files.items()))
        if is_new and own.message:
            yield Event(file, own.status, message=own.message)

    def _upload(
        self,
        db: Connection,
        known: dict[Path, WatchedFile],
        search: str,
        files: dict[Path, WatchedFile],
        progress: Progress,
    ) -> Iterator[Event]:
        earlier = {file: own for file, own in known.items() if own.search == search and own.runs and file.is_file()}
        was_interrupted = any(file in known and known[file].status == "started" for file in files)
        # The earlier size and fingerprint stay until it is done, for they tell whether the file has only grown.
        record(db, {file: replace(known.get(file, own), status="started") for file, own in files.items()})
        try:
            with collecting_warnings() as notes:
                table = self._stored(
                    db, replace(self._request, paths=sorted({*files, *earlier})), earlier, files, progress
                )
        except Exception as error:
            refused = {file: replace(own, status="refused", message=_reason(error)) for file, own in files.items()}
            yield from self._put_aside(db, known, refused)
            return
        for note in notes:
            if not note.startswith(_IDLE_ROWS):
                warn(f"{next(iter(files)).name}: {note}")
        is_new = table["status"].isin(["loaded", "replaced", *["unchanged"] * was_interrupted])
        ours = {*table["run"][is_new], *(run for own in earlier.values() for run in own.runs)}
        files = {file: replace(own, status="stored", runs=sorted(ours)) for file, own in files.items()}
        next(iter(files.values())).unreported = table["run"][is_new].tolist()
        record(db, files)
        known |= files

    def _stored(
        self,
        db: Connection,
        request: Request,
        earlier: dict[Path, WatchedFile],
        files: dict[Path, WatchedFile],
        progress: Progress,
    ) -> pd.DataFrame:
        """Runs that were stored too soon are replaced: from a file that went on growing, or before a fuller one."""
        try:
            return upload(db, request, progress)
        except ConflictError:
            before = [(file, earlier[file]) for file in files if file in earlier]
            if not earlier or any(
                fingerprint(file, own.size) != own.fingerprint or files[file].size <= own.size for file, own in before
            ):
                raise
            tried = upload(db, replace(request, replace=True, dry_run=True), progress)
            if not {run for own in earlier.values() for run in own.runs}.issuperset(
                tried["run"][tried["status"] == "would replace"]
            ):
                raise
            return upload(db, replace(request, replace=True), progress)


def _search(file: Path, name: str) -> str:
    """A tool's files for one search lie side by side, and their names begin alike."""
    return visible(str(file.with_name(re.sub(r"-first-pass|^(results|matched_fragments)(?=\.sage)", "", name) or "_")))


def _belongs(file: Path, search: str) -> bool:
    own = _search(file, file.name)
    is_named_alike = own.startswith(search) and not own.removeprefix(search)[:1].isalnum()
    return is_named_alike and Path(own).parent == Path(search).parent and not _RAW_DATA.search(own)


def _reason(error: Exception) -> str:
    """Why a file is refused. An error that is no fault of the file's is raised again."""
    causes = (error, error.__context__)
    if isinstance(error, DatabaseError | psycopg.OperationalError) or any(
        isinstance(own, OSError) and own.errno for own in causes
    ):
        raise error
    return "\n".join(
        map(
            visible,
            (str(error) if isinstance(error, IonrepoError) else f"ionrepo failed on this file: {error!r}").splitlines(),
        )
    )
