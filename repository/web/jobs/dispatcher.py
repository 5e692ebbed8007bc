"""Queues jobs and works through them, each in a process of its own: a large one must not slow the pages."""

import os
import shutil
import subprocess
import sys
import tempfile
import threading
import time
import traceback
from collections.abc import Callable, Collection
from contextlib import suppress
from pathlib import Path
from typing import Any

from ionrepo.access import jobs
from ionrepo.access.accounts import Account
from ionrepo.schema.runtime.errors import DatabaseError
from ionrepo.web.server.pool import Pool

KEPT_DAYS = 14  # of a match and its results
_ABANDONED_DAYS = 1  # after which sent files that belong to no job are removed
# The kinds of one lane take turns. Matches have their own, so that a viewer's cannot hold up an upload.
_LANES = (("upload", "refresh", "reference"), ("match",))
_RETRY_S = 3
_SWEEP_INTERVAL_S = 3600
_DAY_S = 24 * 3600
_GRACE_S = 5  # that a worker gets to end when it is told to

_Lane = tuple[str, ...]
Prepare = Callable[[Path], dict[str, Any]]  # puts a job's files in the given folder, and returns its request


class Dispatcher:
    """A server's queue of jobs, with a thread for each lane that starts their workers."""

    def __init__(self, pool: Pool, db: str | None, folder: Path) -> None:
        self._pool = pool
        self._folder = folder
        self._environment = dict(os.environ)
        if db:
            self._environment["IONREPO_DB"] = db  # not an argument, which other users of the computer can see
        self._wake_calls: dict[_Lane, threading.Event] = {lane: threading.Event() for lane in _LANES}
        self._threads = [threading.Thread(target=self._serve_lane, args=[lane], daemon=True) for lane in _LANES]
        self._workers: dict[int, subprocess.Popen[bytes]] = {}  # by job
        self._is_stopping = False
        self._swept_at = 0.0

    def queue(self, kind: str, account: Account, prepare: Prepare) -> int:
        """Queue a job, and return its number."""
        folder = Path(tempfile.mkdtemp(prefix="upload-", dir=self._folder))
        try:
            request = prepare(folder) | {"kind": kind, "role": account.role}
            with self._pool.connection() as db:
                number = jobs.add(db, account.name, str(folder), request)
        except BaseException:
            shutil.rmtree(folder, ignore_errors=True)
            raise
        self._wake()
        return number

    def latest_jobs(self, kinds: Collection[str], account: Account) -> list[jobs.Job]:
        """Return the account's latest jobs of these kinds, or for an admin everyone's."""
        with self._pool.connection() as db:
            return jobs.recent(db, _whose_jobs(account), None, kinds)

    def job(self, kinds: Collection[str], account: Account, number: int) -> jobs.Job:
        """Return one job. Raise a NotFoundError unless it is of these kinds, and the account may see it."""
        with self._pool.connection() as db:
            return jobs.recent(db, _whose_jobs(account), number, kinds)[0]

    def start(self) -> None:
        """Start working through the queue, with what an earlier server left in it."""
        self._sweep()
        for thread in self._threads:
            thread.start()

    def stop(self) -> None:
        """Stop working through the queue. A job that is cut short is taken up again at the next start."""
        self._is_stopping = True
        self._wake()
        for end in (subprocess.Popen.terminate, subprocess.Popen.kill):
            for worker in list(self._workers.values()):
                end(worker)
            for thread in self._threads:
                thread.join(_GRACE_S)

    def run_worker(self, job_id: int) -> None:
        """Start a job's worker, and wait for it to end. Raise an OSError if it cannot be started."""
        command = [sys.executable, "-m", "ionrepo.web.jobs.worker", str(job_id)]
        self._workers[job_id] = subprocess.Popen(command, env=self._environment)
        self._workers[job_id].wait()
        del self._workers[job_id]

    def _wake(self) -> None:
        for wake_call in self._wake_calls.values():
            wake_call.set()

    def _serve_lane(self, lane: _Lane) -> None:
        """Work through a lane's jobs until the server stops. No error may end this, or the queue would stand still."""
        while not self._is_stopping:
            self._wake_calls[lane].clear()
            try:
                self._run_waiting_jobs(lane)
            except DatabaseError:
                pass  # the jobs wait until the database is back
            except Exception:
                traceback.print_exc()
            self._wake_calls[lane].wait(_RETRY_S)

    def _run_waiting_jobs(self, lane: _Lane) -> None:
        if time.time() > self._swept_at + _SWEEP_INTERVAL_S:
            self._sweep()
        with self._pool.connection() as db:
            waiting_ids = list(jobs.unfinished(db, lane))
        for job_id in waiting_ids:
            if self._is_stopping:
                return
            try:
                self.run_worker(job_id)
            except OSError as error:  # as when the computer has no memory or processes to spare
                self._fail(job_id, f"The server could not start this job: {error.strerror or error}. Try again.")

    def _fail(self, job_id: int, message: str) -> None:
        with self._pool.connection() as db, jobs.running(db, job_id) as job:
            if job:
                jobs.finish(db, job_id, {"error": message})
                shutil.rmtree(job["folder"], ignore_errors=True)

    def _sweep(self) -> None:
        """Clear away old matches and their results, and what a server left that died while it was receiving."""
        self._swept_at = time.time()
        with self._pool.connection() as db:
            jobs.forget_older(db, "match", KEPT_DAYS)
            waiting_folders = set(jobs.unfinished(db).values())
        for pattern, days in {"upload-*": _ABANDONED_DAYS, "results-*": KEPT_DAYS}.items():
            for folder in self._folder.glob(pattern):
                with suppress(OSError):  # a job that ends removes its folder itself
                    is_old = folder.stat().st_mtime < time.time() - days * _DAY_S
                    if is_old and str(folder) not in waiting_folders:
                        shutil.rmtree(folder, ignore_errors=True)


def _whose_jobs(account: Account) -> str | None:
    """Return the name of the account whose jobs this one may see, or None for everyone's."""
    return None if account.may("admin") else account.name
