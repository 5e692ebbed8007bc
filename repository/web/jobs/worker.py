"""Carries out one queued job: python -m ionrepo.web.jobs.worker JOB.

An IonrepoError fails the job with its message, and warnings are collected. Both keep their placeholders, for whoever
reads the outcome to word. A job that is cut short starts over. Nothing here may import FastAPI, which is slow.
"""

import os
import re
import shutil
import signal
import sys
import time
import traceback
from contextlib import suppress
from pathlib import Path

from ionrepo.access import jobs
from ionrepo.access.accounts import Account
from ionrepo.api.backend import Backend
from ionrepo.api.options import Progress
from ionrepo.schema.connection.session import Connection
from ionrepo.schema.runtime.errors import DatabaseError, IonrepoError, collecting_warnings
from ionrepo.web.jobs.kinds import CARRY_OUT, Outcome, Task, task_name

_MOST_ATTEMPTS = 3
_PROGRESS_INTERVAL_S = 0.3


def work(job_id: int, database: str | None = None) -> None:
    """Carry out a job and record its outcome, unless it has ended or another worker has it."""
    # Progress goes through a connection of its own, as the job's is inside a transaction.
    with Backend(database) as bookkeeper, bookkeeper.connection() as db, jobs.running(db, job_id) as job:
        if job:
            jobs.finish(db, job_id, _outcome(job, database, _progress_recorder(db, job)))
            shutil.rmtree(job["folder"], ignore_errors=True)


def _outcome(job: jobs.Job, database: str | None, progress: Progress) -> Outcome:
    kind = job["kind"]
    folder = Path(job["folder"])
    remedy = "Try again."
    if kind == "upload":
        remedy = "Each run is stored whole or not at all; send the files again to finish."
    if not folder.is_dir():
        return {"error": f"The server no longer has this {kind}'s files. {remedy}"}
    if job["attempts"] > _MOST_ATTEMPTS:
        return {"error": f"The {kind} was cut short {_MOST_ATTEMPTS} times, perhaps for lack of memory. {remedy}"}
    try:
        with Backend(database) as repo, collecting_warnings() as warnings:
            request = job["request"]
            repo.act_for(Account(job["uploaded_by"], request["role"]))
            task = Task(repo=repo, request=request, folder=folder, progress=progress, is_repeat=job["attempts"] > 1)
            outcome = CARRY_OUT[task_name(request)](task)
    except IonrepoError as error:
        return {"error": _without_folders(error.message, job)}
    except Exception:
        traceback.print_exc()
        return {"error": f"The {kind} failed for a reason that the server's log has. {remedy}"}
    return outcome | {"warnings": [_without_folders(warning, job) for warning in warnings]}


def _progress_recorder(db: Connection, job: jobs.Job) -> Progress:
    """Return a `progress` function that writes to the job's row, a few times a second at most."""
    recorded_at = 0.0

    def record(what: str, done: int, total: int) -> None:
        nonlocal recorded_at
        if time.monotonic() - recorded_at > _PROGRESS_INTERVAL_S:
            recorded_at = time.monotonic()
            jobs.store_progress(db, job["id"], _without_folders(what, job), done, total)

    return record


def _without_folders(message: str, job: jobs.Job) -> str:
    """Return a message with the job's files named as their sender knows them."""
    subfolder = r"(\w+[/\\])?"
    return re.sub(re.escape(f"{job['folder']}{os.sep}") + subfolder, "", message)


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that temporary files are removed
    if sys.platform != "win32":
        os.nice(10)  # readers first
    with suppress(DatabaseError, KeyboardInterrupt):  # the job stays unfinished, and is tried again
        work(int(sys.argv[1]))
