"""Queues jobs and works through them, each in a process of its own: a large one must not slow the pages."""

import os
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ionrepo.access import jobs
from ionrepo.access.accounts import Account
from ionrepo.api.backend import Backend
from ionrepo.api.options import Progress
from ionrepo.schema.runtime.errors import DatabaseError
from ionrepo.web.server.pool import Pool

KEPT_DAYS = 14
# The kinds of one lane take turns. Matches have their own, so that a viewer's cannot hold up an upload.
_LANES: tuple[tuple[str, ...], ...] = (("upload", "refresh", "reference"), ("match",))
_RETRY_S, _SWEEP_S, _DAY_S = 3, 3600, 24 * 3600


@dataclass(frozen=True)
class Task:
    """What a kind of job works with."""

    repo: Backend  # acts for the account that asked
    request: dict[str, Any]
    folder: Path  # the files that were sent, which go when the job ends
    results: Path  # a folder that the job may make, and that stays for KEPT_DAYS
    progress: Progress
    is_repeat: bool  # an earlier attempt was cut short


def results_folder(folder: Path) -> Path:
    return folder.with_name(f"results-{folder.name}")


class Dispatcher:
    def __init__(self, pool: Pool, db: str | None, folder: Path) -> None:
        self._pool, self._folder = pool, folder
        self._environment = os.environ | ({"IONREPO_DB": db} if db else {})  # not an argument, which others can see
        self._woken = {lane: threading.Event() for lane in _LANES}
        self._workers: dict[tuple[str, ...], subprocess.Popen[bytes]] = {}
        self._threads = [threading.Thread(target=self._work, args=[lane], daemon=True) for lane in _LANES]
        self._is_stopping, self._swept = False, 0.0

    def queue(self, kind: str, account: Account, prepare: Callable[[Path], dict[str, Any]]) -> int:
        """Queue a job and return its number. `prepare` puts its files in the given folder and returns its request."""
        folder = Path(tempfile.mkdtemp(prefix="upload-", dir=self._folder))
        try:
            request = {"files": [], **prepare(folder), "kind": kind, "role": account.role}
            with self._pool.connection() as db:
                number = jobs.add(db, account.name, str(folder), request)
        except BaseException:
            shutil.rmtree(folder, ignore_errors=True)
            raise
        self.wake()
        return number

    def jobs(self, kinds: Collection[str], account: Account, number: int | None = None) -> list[jobs.Job]:
        """The account's latest jobs of these kinds, or for an admin everyone's. With `number`, only that one."""
        with self._pool.connection() as db:
            return jobs.recent(db, None if account.may("admin") else account.name, number, kinds)

    def start(self) -> None:
        self._sweep()
        for thread in self._threads:
            thread.start()

    def wake(self) -> None:
        for event in self._woken.values():
            event.set()

    def stop(self) -> None:
        """Stop working through the queue. A job that is cut short is taken up again at the next start."""
        self._is_stopping = True
        self.wake()
        for end in (subprocess.Popen.terminate, subprocess.Popen.kill):
            for worker in list(self._workers.values()):
                end(worker)
            for thread in self._threads:
                thread.join(5)

    def _work(self, lane: tuple[str, ...]) -> None:
        while not self._is_stopping:
            self._woken[lane].clear()
            waiting = {}
            with suppress(DatabaseError):
                if time.time() > self._swept + _SWEEP_S:
                    self._sweep()
                with self._pool.connection() as db:
                    waiting = jobs.unfinished(db, lane)
            for job_id in waiting:
                if not self._is_stopping:
                    command = [sys.executable, "-m", "ionrepo.web.jobs.worker", str(job_id)]
                    self._workers[lane] = subprocess.Popen(command, env=self._environment)
                    self._workers[lane].wait()
            self._woken[lane].wait(_RETRY_S)

    def _sweep(self) -> None:
        """Clear away old matches and their results, and what a server left that died while it was receiving."""
        self._swept = time.time()
        with self._pool.connection() as db:
            jobs.forget_older(db, "match", KEPT_DAYS)
            waiting = set(jobs.unfinished(db).values())
        for pattern, days in (("upload-*", 1), ("results-*", KEPT_DAYS)):
            for folder in self._folder.glob(pattern):
                with suppress(OSError):  # a job that ends removes its own
                    if str(folder) not in waiting and folder.stat().st_mtime < time.time() - days * _DAY_S:
                        shutil.rmtree(folder, ignore_errors=True)
