"""Works through the queued uploads, each in a process of its own: a large one must not slow the pages."""

import os
import shutil
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

from ionrepo.access import jobs
from ionrepo.schema.errors import DatabaseError
from ionrepo.web.pool import Pool

_RETRY_S = 3
_ABANDONED_S = 24 * 3600


class Dispatcher:
    def __init__(self, pool: Pool, db: str | None, folder: Path) -> None:
        self._pool, self._folder = pool, folder
        self._environment = os.environ | ({"IONREPO_DB": db} if db else {})  # not an argument, which others can see
        self._woken, self._is_stopping = threading.Event(), False
        self._worker: subprocess.Popen[bytes] | None = None
        self._thread = threading.Thread(target=self._work, daemon=True)

    def start(self) -> None:
        with self._pool.connection() as db:
            waiting = set(jobs.unfinished(db).values())
        for folder in self._folder.glob("upload-*"):  # what a server left that died while it was receiving
            if str(folder) not in waiting and folder.stat().st_mtime < time.time() - _ABANDONED_S:
                shutil.rmtree(folder, ignore_errors=True)
        self._thread.start()

    def wake(self) -> None:
        self._woken.set()

    def stop(self) -> None:
        """Stop working through the queue. An upload that is cut short is taken up again at the next start."""
        self._is_stopping = True
        self.wake()
        for end in (subprocess.Popen.terminate, subprocess.Popen.kill):
            if self._worker:
                end(self._worker)
            self._thread.join(5)

    def _work(self) -> None:
        while not self._is_stopping:
            self._woken.clear()
            waiting = {}
            with suppress(DatabaseError), self._pool.connection() as db:
                waiting = jobs.unfinished(db)
            for job_id in waiting:
                if not self._is_stopping:
                    self._worker = subprocess.Popen(
                        [sys.executable, "-m", "ionrepo.web.worker", str(job_id)], env=self._environment
                    )
                    self._worker.wait()
            self._woken.wait(_RETRY_S)
