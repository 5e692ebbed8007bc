"""The method that uploads results as they arrive in a folder."""

import os
import re
import subprocess
import sys
import threading
import zlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from ionrepo.api.declaration import Option, declare
from ionrepo.api.options import (
    Jobs,
    PathLike,
    Progress,
    Scheduler,
    no_progress,
)
from ionrepo.api.quality import QualityControl
from ionrepo.api.uploads import (
    Columns,
    Condition,
    DecimalMark,
    Experiment,
    Fasta,
    HighestFpr,
    HighestQ,
    Instrument,
    Laboratory,
    Organism,
    Prefix,
    Replace,
    SampleSheet,
    SpikedStandard,
    Study,
    Tissue,
    Uploads,
    mapped_format,
    reading_settings,
)
from ionrepo.schema.runtime.errors import (
    InputError,
    IonrepoError,
    NotFoundError,
    collecting_warnings,
    warn,
)
from ionrepo.schema.runtime.files import require_writable
from ionrepo.schema.runtime.messages import in_words, option

if TYPE_CHECKING:
    from ionrepo.reports.tables import Table


if TYPE_CHECKING:
    from ionrepo.workflows.watching import Event, Watcher

_LOOKS_TO_SETTLE = 3
_SHORTEST_PAUSE_S = 0.05
_LONGEST_PAUSE_S = 10
_COMMAND_TIMEOUT_S = 300
_LONGEST_FILE_NAME = 100
_LONGEST_VARIABLE = 2000
_EVENT_COLUMNS = ["file", "status", "run", "message", "report"]


class Watching(Uploads, QualityControl):
    @declare(command="watch")
    def watch(
        self,
        folder: Annotated[PathLike, Option("Its subfolders are watched too.", metavar="FOLDER")],
        *,
        organism: Organism = None,
        tissue: Tissue = None,
        study: Study = None,
        experiment: Experiment = None,
        laboratory: Laboratory = None,
        instrument: Instrument = None,
        condition: Condition = None,
        samples: SampleSheet = None,
        fasta: Fasta = None,
        columns: Columns = None,
        standard: SpikedStandard = None,
        max_q: HighestQ = 0.01,
        max_fpr: HighestFpr = 4.0,
        prefix: Prefix = "",
        decimal: DecimalMark = None,
        replace: Replace = False,
        reports: Annotated[
            PathLike | None, Option("For the QC reports. Default: qc, within the watched folder.", metavar="FOLDER")
        ] = None,
        on_warning: Annotated[
            str | None,
            Option("Run this on warn or fail, with IONREPO_RUN, IONREPO_STATUS and more set.", metavar="COMMAND"),
        ] = None,
        settle: Annotated[float, Option("How long a file must stay unchanged.", minimum=0, metavar="SECONDS")] = 30,
        once: Annotated[bool, Option("End when no file is left, as for a scheduled task.")] = False,
        stop: threading.Event | None = None,
        on_event: Callable[[dict[str, Any]], None] | None = None,
        jobs: Jobs = None,
        scheduler: Scheduler = None,
        progress: Progress = no_progress,
    ) -> "Table":
        """Upload results as they arrive in a folder, and write their QC.

        In Python, it runs until `stop` is set, and gives `on_event` a row for each run and refused file as it happens.
        The answer has all those rows.
        """
        import pandas as pd

        from ionrepo.loaders.metadata.terms import Metadata, Terms
        from ionrepo.loaders.sources.arrivals import Arrivals
        from ionrepo.loaders.upload import Request
        from ionrepo.workflows.watching import Watcher

        watched = Path(folder).expanduser().resolve()
        if not watched.is_dir():
            raise InputError(f"{folder} is no folder.")
        if not (samples or (organism and tissue)):
            raise InputError(
                f"Watching needs {option('organism')} and {option('tissue')}, or a sheet in {option('samples')}."
            )
        if samples and not Path(samples).is_file():
            raise InputError(f"The sample sheet {samples} does not exist.")
        request = Request(
            paths=[],
            metadata=Metadata(
                organism=organism,
                tissue=tissue,
                study=study,
                experiment=experiment,
                laboratory=laboratory,
                instrument=instrument,
                condition=condition,
            ),
            settings=reading_settings(max_q=max_q, max_fpr=max_fpr, standard=standard, decimal=decimal, fasta=fasta),
            uploader=self._uploader(),
            samples=Path(samples) if samples else None,
            mapped_format=mapped_format(columns),
            prefix=prefix,
            replace=replace,
            jobs=jobs,
            scheduler=scheduler,
        )
        with self._session() as db:
            Terms(db).columns(request.metadata)  # a mistyped tissue is reported before any file arrives
        report_folder = _report_folder(watched, reports)
        database_folder = self._location.server and self._location.server.folder
        ignored = [Path(path).resolve() for path in (report_folder, samples, fasta, database_folder) if path]
        report = partial(self._report, folder=report_folder, command=on_warning)
        watcher = Watcher(watched, request, Arrivals(watched, settle, ignored), report)
        pause_s = min(max(settle / _LOOKS_TO_SETTLE, _SHORTEST_PAUSE_S), _LONGEST_PAUSE_S)
        rows: list[dict[str, Any]] = []

        def record(event: "Event") -> None:
            rows.append({name: value and in_words(str(value)) for name, value in vars(event).items()})
            if on_event:
                on_event(rows[-1])

        stop = stop or threading.Event()
        last_trouble = ""
        while not stop.is_set() and (watcher.is_waiting or not once):
            try:
                self._look(watched, watcher, record, progress)
                last_trouble = ""
            except (IonrepoError, OSError) as error:  # a share or the database is away, or a disk is full
                if once or isinstance(error, BrokenPipeError):
                    raise
                if str(error) != last_trouble:
                    warn(f"{error} Watching goes on, and this is tried again.")
                last_trouble = str(error)
            stop.wait(pause_s)
        return pd.DataFrame(rows, columns=_EVENT_COLUMNS, dtype="str")

    def _look(self, watched: Path, watcher: "Watcher", record: Callable[["Event"], None], progress: Progress) -> None:
        """Look at the folder once, and upload what has settled."""
        from ionrepo.schema.connection.session import exclusive_task

        with (
            self._session() as db,
            exclusive_task(db, f"watch {watched}", f"Another ionrepo is watching {watched} just now."),
        ):
            for event in watcher.step(db, progress):
                record(event)

    def _report(self, file: Path, run: str, *, folder: Path, command: str | None) -> "Event | None":
        """Write a run's QC report and return its verdict; or None, if the run has been removed meanwhile."""
        from ionrepo.queries.inventory import stored_runs
        from ionrepo.workflows.watching import Event

        try:
            with self._session() as db:
                run_ids = self._selection({"run": run}, exact_names=True).required_run_ids(db)
                stored = stored_runs.runs(db, run_ids).iloc[0].fillna("")
        except NotFoundError:
            return None
        report = folder / _report_name(run)
        with collecting_warnings():
            verdict = self.qc(run, output=report).iloc[0].fillna("")
        if command and verdict["status"] in ("warn", "fail"):
            details = {
                "run": run,
                "study": stored["study"],
                "experiment": stored["experiment"],
                "instrument": stored["instrument"],
                "file": file,
                "report": report,
                "status": verdict["status"],
                "reasons": verdict["reasons"],
            }
            _notify(command, details)
        remarks = [verdict["reasons"]]
        if verdict["n_judged"] < verdict["n_metrics"]:
            remarks.append(f"only {verdict['n_judged']} of {verdict['n_metrics']} metrics could be judged")
        return Event(
            file=file, status=verdict["status"], run=run, message="; ".join(filter(None, remarks)), report=report
        )


def _report_folder(watched: Path, reports: PathLike | None) -> Path:
    """Make the folder for the reports, and return it."""
    folder = Path(reports).expanduser().resolve() if reports else watched / "qc"
    if watched.is_relative_to(folder):
        raise InputError(f"The folder for {option('reports')} must be its own: within the watched one, or elsewhere.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make {folder}: {error.strerror}. Name another with {option('reports')}.") from None
    require_writable(folder / "report.html")
    return folder


def _report_name(run: str) -> str:
    """Return a file name for a run's report. Where the run's name had to change, a checksum keeps it distinct."""
    safe = re.sub(r"[^\w.+-]", "_", run).lstrip(".")[:_LONGEST_FILE_NAME]
    checksum = "" if safe == run else f"_{zlib.crc32(run.encode()):08x}"
    return f"{safe}{checksum}.qc.html"


def _notify(command: str, details: dict[str, object]) -> None:
    """Run the user's command, with the details only in its environment.

    cmd.exe reads a variable's text as commands, so on Windows the characters that steer it are replaced.
    """
    unsafe = r'[&|<>^%!"\r\n]' if sys.platform == "win32" else r"\0"
    variables = {
        f"IONREPO_{name.upper()}": re.sub(unsafe, "_", str(value))[:_LONGEST_VARIABLE]
        for name, value in details.items()
    }
    try:
        done = subprocess.run(
            command, shell=True, env=os.environ | variables, stdin=subprocess.DEVNULL, timeout=_COMMAND_TIMEOUT_S
        )
    except subprocess.TimeoutExpired:
        warn(f"The command for {details['run']} was ended after {_COMMAND_TIMEOUT_S} seconds.")
    else:
        if done.returncode:
            warn(f"The command for {details['run']} failed, with status {done.returncode}.")
