"""Carries out one queued job: python -m ionrepo.web.jobs.worker JOB.

A route queues a job with `site.dispatcher.queue`, and tells how it went with `site.dispatcher.jobs`. A kind of job is a
function of that name in the module that `_MODULES` gives. It takes a `Task` and returns what its page shows, as JSON.
An IonrepoError fails the job with that message, and warnings are collected. A job that is cut short starts over.
"""

import importlib
import os
import re
import shutil
import signal
import sys
import time
import traceback
from contextlib import suppress
from pathlib import Path
from typing import Any

import ionrepo
from ionrepo.access import jobs
from ionrepo.access.accounts import Account
from ionrepo.api.backend import Backend
from ionrepo.schema.connection.session import Connection
from ionrepo.schema.runtime.errors import collecting_warnings
from ionrepo.web.jobs.dispatcher import Task, results_folder

_MODULES = {"upload": "store_jobs", "refresh": "store_jobs", "reference": "store_jobs", "match": "match_job"}
_MOST_ATTEMPTS = 3


def work(job_id: int) -> None:
    # Progress goes through a connection of its own, as the job's is inside a transaction.
    with Backend() as bookkeeper, bookkeeper.connection() as db, jobs.running(db, job_id) as job:
        if job:
            jobs.finish(db, job_id, _outcome(db, job))
            shutil.rmtree(job["folder"], ignore_errors=True)


def _outcome(db: Connection, job: jobs.Job) -> dict[str, Any]:
    kind, folder, request, last = job["kind"], Path(job["folder"]), job["request"], 0.0
    advice = (
        "Each run is stored whole or not at all; send the files again to finish." if kind == "upload" else "Try again."
    )
    if not folder.is_dir():
        return {"error": f"The server no longer has this {kind}'s files. {advice}"}
    if job["attempts"] > _MOST_ATTEMPTS:
        return {"error": f"The {kind} was cut short {_MOST_ATTEMPTS} times, perhaps for lack of memory. {advice}"}

    def progress(what: str, done: int, total: int) -> None:
        nonlocal last
        if time.monotonic() - last > 0.3:
            last = time.monotonic()
            jobs.store_progress(db, job["id"], as_sent(what), done, total)

    def as_sent(message: str) -> str:
        """The message with files named as their sender knows them."""
        return re.sub(re.escape(f"{folder}{os.sep}") + r"(\w+[/\\])?", "", message)

    try:
        carry_out = getattr(importlib.import_module(f"ionrepo.web.jobs.{_MODULES[kind]}"), kind)
        with Backend() as repo, collecting_warnings() as warnings:
            repo.act_for(Account(job["uploaded_by"], request["role"]))
            outcome = carry_out(Task(repo, request, folder, results_folder(folder), progress, job["attempts"] > 1))
    except ionrepo.IonrepoError as error:
        return {"error": as_sent(error.message)}
    except Exception:
        traceback.print_exc()
        return {"error": f"The {kind} failed for a reason that the server's log has. {advice}"}
    return outcome | {"warnings": list(map(as_sent, warnings))}


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that temporary files are removed
    if sys.platform != "win32":
        os.nice(10)  # readers first
    with suppress(ionrepo.DatabaseError, KeyboardInterrupt):  # the job stays unfinished, and is tried again
        work(int(sys.argv[1]))
