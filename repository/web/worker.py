"""Carries out one queued upload: python -m ionrepo.web.worker JOB."""

import json
import os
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
from ionrepo.reports.tables import encode
from ionrepo.schema.errors import collecting_warnings
from ionrepo.schema.session import Connection

_MOST_ATTEMPTS = 3


def work(job_id: int) -> None:
    # Progress goes through a connection of its own, as the upload's is inside a transaction.
    with ionrepo.connect() as own, own._session() as db, jobs.claiming(db, job_id) as job:
        if job:
            jobs.finish(db, job_id, _outcome(db, job))
            shutil.rmtree(job["folder"], ignore_errors=True)


def _outcome(db: Connection, job: jobs.Job) -> dict[str, Any]:
    folder, request, last = Path(job["folder"]), job["request"], 0.0
    whole_or_absent = "Each run is stored whole or not at all; send the files again to finish."
    if not folder.is_dir():
        return {"error": f"The server no longer has this upload's files. {whole_or_absent}"}
    if job["attempts"] > _MOST_ATTEMPTS:
        return {
            "error": f"The upload was cut short {_MOST_ATTEMPTS} times, perhaps for lack of memory. {whole_or_absent}"
        }

    def progress(what: str, done: int, total: int) -> None:
        nonlocal last
        if time.monotonic() - last > 0.3:
            last = time.monotonic()
            jobs.report(db, job["id"], what, done, total)

    try:
        with ionrepo.connect() as repo, collecting_warnings() as warnings:
            repo._account = Account(job["uploaded_by"], request["role"])
            if job["attempts"] > 1:
                warnings.append("The upload was interrupted and taken up again. Runs from before show as unchanged.")
            sheet = next(folder.glob("sheet/*"), None)
            table = repo.upload(
                sorted((folder / "upload").iterdir()), samples=sheet, progress=progress, **request["options"]
            )
    except ionrepo.IonrepoError as error:
        message = str(error)
        for inner in ("upload", "sheet"):
            message = message.replace(f"{folder / inner}{os.sep}", "")
        return {"error": message}
    except Exception:
        traceback.print_exc()
        return {"error": f"The upload failed for a reason that the server's log has. {whole_or_absent}"}
    return {"runs": json.loads(encode(table, "json")), "warnings": warnings}


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that temporary files are removed
    if sys.platform != "win32":
        os.nice(10)  # readers first
    with suppress(ionrepo.DatabaseError, KeyboardInterrupt):  # the job stays unfinished, and is tried again
        work(int(sys.argv[1]))
