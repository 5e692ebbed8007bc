"""The web's background jobs. They are kept in the database, so that a restart loses none."""

import json
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import Any

from psycopg.rows import dict_row

from ionrepo.schema.connection.session import JOB_LOCKS, Connection, column
from ionrepo.schema.runtime.errors import NotFoundError

Job = dict[str, Any]  # a row of the table `upload_job`, and its `kind`

_MOST_LISTED = 50
_KIND = "coalesce(request ->> 'kind', 'upload')"  # the first release had only uploads, and wrote no kind
_IS_UNFINISHED = "status IN ('queued', 'running')"
_IS_OF_KINDS = f"coalesce({_KIND} = ANY(%(kinds)s::text[]), true)"  # true for every job if the kinds are NULL


def add(db: Connection, uploaded_by: str, folder: str, request: dict[str, Any]) -> int:
    """Queue a job for an account, whose files wait in `folder`. Return its id."""
    (job_id,) = column(
        db,
        "INSERT INTO upload_job (uploaded_by, folder, status, request) VALUES (%s, %s, 'queued', %s) RETURNING id",
        [uploaded_by, folder, json.dumps(request)],
    )
    return job_id


def recent(
    db: Connection, uploaded_by: str | None, job_id: int | None = None, kinds: Collection[str] | None = ("upload",)
) -> list[Job]:
    """Return the latest jobs of one account and of some kinds, newest first. None stands for all accounts or kinds.

    With `job_id`, return only that job, and raise a NotFoundError if it is not among them.
    """
    with db.cursor(row_factory=dict_row) as cursor:
        jobs = cursor.execute(
            f"""SELECT *, {_KIND} AS kind
                FROM upload_job
                WHERE uploaded_by = coalesce(%(account)s, uploaded_by) AND id = coalesce(%(id)s, id) AND {_IS_OF_KINDS}
                ORDER BY id DESC
                LIMIT {_MOST_LISTED}""",
            {"account": uploaded_by, "id": job_id, "kinds": _as_list(kinds)},
        ).fetchall()
    if job_id is not None and not jobs:
        raise NotFoundError(f"You have no {' or '.join(kinds or ['job'])} {job_id}.")
    return jobs


def unfinished(db: Connection, kinds: Collection[str] | None = None) -> dict[int, str]:
    """Return the folders of the jobs that have not ended, by the jobs' ids, oldest first."""
    query = f"SELECT id, folder FROM upload_job WHERE {_IS_UNFINISHED} AND {_IS_OF_KINDS} ORDER BY id"
    return dict(db.execute(query, {"kinds": _as_list(kinds)}).fetchall())


def forget_older(db: Connection, kind: str, days: int) -> None:
    """Delete the ended jobs of a kind that were asked for more than `days` ago."""
    db.execute(
        f"""DELETE FROM upload_job
            WHERE {_KIND} = %s AND created_at < now() - make_interval(days => %s) AND NOT {_IS_UNFINISHED}""",
        [kind, days],
    )


@contextmanager
def running(db: Connection, job_id: int) -> Iterator[Job | None]:
    """Mark a job as running and yield it; or yield None, if it has ended or another worker has it.

    The job's lock is held until the connection closes, so a job whose worker has died is free again.
    """
    is_locked = column(db, "SELECT pg_try_advisory_lock(%s::int, %s::int)", [JOB_LOCKS, job_id]) == [True]
    if is_locked and _mark_as_running(db, job_id):
        (job,) = recent(db, uploaded_by=None, job_id=job_id, kinds=None)
        yield job
    else:
        yield None


def store_progress(db: Connection, job_id: int, what: str, done: int, total: int) -> None:
    """Store a job's progress: what is being done, the steps done, and the steps in all."""
    progress = json.dumps({"what": what, "done": done, "total": total})
    db.execute("UPDATE upload_job SET progress = %s WHERE id = %s", [progress, job_id])


def finish(db: Connection, job_id: int, outcome: dict[str, Any]) -> None:
    """End a job with its outcome. It has failed if that has the key "error"."""
    status = "failed" if "error" in outcome else "done"
    db.execute(
        "UPDATE upload_job SET status = %s, outcome = %s, progress = NULL WHERE id = %s",
        [status, _json_without_nul(outcome), job_id],
    )


def _mark_as_running(db: Connection, job_id: int) -> bool:
    """Return False if the job has ended."""
    command = f"UPDATE upload_job SET status = 'running', attempts = attempts + 1 WHERE id = %s AND {_IS_UNFINISHED}"
    return db.execute(command, [job_id]).rowcount > 0


def _json_without_nul(value: object) -> str:
    """Return a value as JSON without NUL characters, which jsonb cannot hold."""
    # Backslashes are first escaped in another way, so that one before the letters u0000 is not taken for a NUL.
    return json.dumps(value).replace("\\\\", "\\u005c").replace("\\u0000", "")


def _as_list(kinds: Collection[str] | None) -> list[str] | None:
    return None if kinds is None else list(kinds)
