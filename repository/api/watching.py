"""The method that uploads results as they arrive in a folder."""

import dataclasses
import os
import re
import subprocess
import sys
import threading
import zlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from ionrepo.api.base import PathLike, Progress, no_progress
from ionrepo.api.inventory import Runs
from ionrepo.api.uploads import Uploads
from ionrepo.schema.connection.session import claim
from ionrepo.schema.runtime.errors import InputError, IonrepoError, NotFoundError, collecting_warnings, warn
from ionrepo.schema.runtime.files import require_writable

if TYPE_CHECKING:
    from pandas import DataFrame

    from ionrepo.workflows.watching import Event

_LOOKS_TO_SETTLE, _QUICKEST_S, _SLOWEST_S = 3, 0.05, 10
_COMMAND_TIMEOUT_S = 300
_LONGEST_NAME, _LONGEST_VARIABLE = 100, 2000


class Watching(Uploads, Runs):
    def watch(
        self,
        folder: PathLike,
        *,
        organism: str | int | None = None,
        tissue: str | None = None,
        experiment: str | None = None,
        laboratory: str | None = None,
        instrument: str | None = None,
        condition: str | None = None,
        samples: PathLike | None = None,
        fasta: PathLike | None = None,
        columns: Mapping[str, str] | None = None,
        standard: str | tuple[str, float] | Mapping[str, float] | None = None,
        max_q: float = 0.01,
        max_fpr: float = 4.0,
        prefix: str = "",
        decimal: Literal["point", "comma"] | None = None,
        replace: bool = False,
        reports: PathLike | None = None,
        on_warning: str | None = None,
        settle: float = 30,
        once: bool = False,
        stop: threading.Event | None = None,
        on_event: Callable[[dict[str, Any]], None] | None = None,
        jobs: int | None = None,
        scheduler: str | None = None,
        progress: Progress = no_progress,
    ) -> "DataFrame":
        """Upload each result in a folder once it has not changed for `settle` seconds, and write its runs' QC reports.

        The first options are those of `upload`. Reports go to `reports`, by default the folder qc within. `on_warning`
        is a shell command for each run whose verdict is warn or fail. It runs until `stop` is set, or with `once` until
        no file is left. Returns a row per run and refused file, and gives each to `on_event` as it happens.
        """
        import pandas as pd

        from ionrepo.loaders.metadata.terms import Terms
        from ionrepo.loaders.sources.arrivals import Arrivals
        from ionrepo.workflows.watching import Watcher

        if not (watched := Path(folder).expanduser().resolve()).is_dir():
            raise InputError(f"{folder} is no folder.")
        if not (samples or (organism and tissue)) or not settle >= 0:
            raise InputError(
                "Watching needs --organism and --tissue, or a sheet in --samples, and --settle of 0 or more."
            )
        if samples and not Path(samples).is_file():
            raise InputError(f"The sample sheet {samples} does not exist.")
        described = (organism, tissue, experiment, laboratory, instrument, condition)
        request = self._request([], described, samples, fasta, columns, standard, (max_q, max_fpr), decimal)
        request = dataclasses.replace(request, prefix=prefix, replace=replace, jobs=jobs, scheduler=scheduler)
        with self._session() as db:
            Terms(db).columns(request.metadata)
        into = Path(reports).expanduser().resolve() if reports else watched / "qc"
        if watched.is_relative_to(into):
            raise InputError("--reports must be a folder of its own: within the watched one, or elsewhere.")
        try:
            into.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"Cannot make {into}: {error.strerror}. Name another folder with --reports.") from None
        require_writable(into / "report.html")
        server = self._location.server
        ignored = [into, *(Path(own).resolve() for own in (samples, fasta, server and server.folder) if own)]
        watcher = Watcher(
            watched,
            request,
            Arrivals(watched, settle, ignored),
            lambda file, run: self._report(file, run, into, on_warning),
        )
        events, trouble, stop = [], "", stop or threading.Event()
        while not stop.is_set() and (watcher.is_waiting or not once):
            try:
                with (
                    self._session() as db,
                    claim(db, f"watch {watched}", f"Another ionrepo is watching {watched} just now."),
                ):
                    for event in watcher.step(db, progress):
                        events.append(row := {name: own and str(own) for name, own in vars(event).items()})
                        if on_event:
                            on_event(row)
                trouble = ""
            except (IonrepoError, OSError) as error:  # a share or the database is away, or a disk is full
                if once or isinstance(error, BrokenPipeError):
                    raise
                if str(error) != trouble:
                    warn(f"{error} Watching goes on, and this is tried again.")
                trouble = str(error)
            stop.wait(min(max(settle / _LOOKS_TO_SETTLE, _QUICKEST_S), _SLOWEST_S))
        return pd.DataFrame(events, columns=["file", "status", "run", "message", "report"], dtype="str")

    def _report(self, file: Path, run: str, folder: Path, command: str | None) -> "Event | None":
        """None if the run has been removed meanwhile."""
        from ionrepo.workflows.watching import Event

        name = re.sub(r"[^\w.+-]", "_", run).lstrip(".")[:_LONGEST_NAME]
        report = folder / f"{name}{f'_{zlib.crc32(run.encode()):08x}' * (name != run)}.qc.html"
        try:
            stored = self._runs_named([run], []).iloc[0].fillna("")
        except NotFoundError:
            return None
        with collecting_warnings():
            verdict = self.qc(run, output=report).iloc[0].fillna("")
        if command and verdict["status"] in ("warn", "fail"):
            details = {name: stored[name] for name in ("run", "experiment", "instrument")} | {
                "file": file,
                "report": report,
            }
            _notify(command, details | {name: verdict[name] for name in ("status", "reasons")})
        return Event(file, verdict["status"], run, verdict["reasons"], report)


def _notify(command: str, details: dict[str, object]) -> None:
    """Details go only into the environment. cmd.exe reads a variable's text as commands, so there that is disarmed."""
    unsafe = r'[&|<>^%!"\r\n]' if sys.platform == "win32" else r"\0"
    values = {
        f"IONREPO_{name.upper()}": re.sub(unsafe, "_", str(own))[:_LONGEST_VARIABLE] for name, own in details.items()
    }
    try:
        done = subprocess.run(
            command, shell=True, env=os.environ | values, stdin=subprocess.DEVNULL, timeout=_COMMAND_TIMEOUT_S
        )
    except subprocess.TimeoutExpired:
        warn(f"The command for {details['run']} was ended after {_COMMAND_TIMEOUT_S} seconds.")
    else:
        if done.returncode:
            warn(f"The command for {details['run']} failed, with status {done.returncode}.")
