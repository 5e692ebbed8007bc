"""The web's background jobs. They are kept in the database, so that a restart loses none."""

import json
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import Any

from psycopg.rows import dict_row

from ionrepo.schema.connection.session import Connection, column
from ionrepo.schema.runtime.errors import NotFoundError

Job = dict[str, Any]
_LOCKS = 0x696F6E  # with a job's id, the lock that its worker holds
_UNFINISHED = "status IN ('queued', 'running')"
_KIND = "coalesce(request ->> 'kind', 'upload')"  # the first release had only uploads
_IS_OF_KINDS = f"coalesce({_KIND} = ANY(%s::text[]), true)"


def add(db: Connection, uploaded_by: str, folder: str, request: dict[str, Any]) -> int:
    command = "INSERT INTO upload_job (uploaded_by, folder, status, request) VALUES (%s, %s, 'queued', %s) RETURNING id"
    return column(db, command, [uploaded_by, folder, json.dumps(request)])[0]


def recent(
    db: Connection, uploaded_by: str | None, job_id: int | None = None, kinds: Collection[str] | None = ("upload",)
) -> list[Job]:
    """List the latest jobs of one account and of some kinds. None stands for all."""
    with db.cursor(row_factory=dict_row) as cursor:
        found = cursor.execute(
            f"SELECT *, {_KIND} AS kind FROM upload_job WHERE uploaded_by = coalesce(%s, uploaded_by) "
            f"AND id = coalesce(%s, id) AND {_IS_OF_KINDS} ORDER BY id DESC LIMIT 50",
            [uploaded_by, job_id, kinds and list(kinds)],
        ).fetchall()
    if job_id is not None and not found:
        raise NotFoundError(f"You have no {' or '.join(kinds or ['job'])} {job_id}.")
    return found


def unfinished(db: Connection, kinds: Collection[str] | None = None) -> dict[int, str]:
    """The folders of the jobs that have not ended, oldest first."""
    query = f"SELECT id, folder FROM upload_job WHERE {_UNFINISHED} AND {_IS_OF_KINDS} ORDER BY id"
    return dict(db.execute(query, [kinds and list(kinds)]).fetchall())


def forget_older(db: Connection, kind: str, days: int) -> None:
    """Delete the ended jobs of a kind that were asked for more than `days` ago."""
    is_old = "created_at < now() - make_interval(days => %s)"
    db.execute(f"DELETE FROM upload_job WHERE {_KIND} = %s AND {is_old} AND NOT {_UNFINISHED}", [kind, days])


@contextmanager
def claiming(db: Connection, job_id: int) -> Iterator[Job | None]:
    """Claim a job for this worker, until its process ends. Yields None if it is finished or another has it."""
    if column(db, "SELECT pg_try_advisory_lock(%s::int, %s::int)", [_LOCKS, job_id]) != [True]:
        yield None
        return
    command = f"UPDATE upload_job SET status = 'running', attempts = attempts + 1 WHERE id = %s AND {_UNFINISHED}"
    yield recent(db, None, job_id, None)[0] if db.execute(command, [job_id]).rowcount else None


def report(db: Connection, job_id: int, what: str, done: int, total: int) -> None:
    progress = json.dumps({"what": what, "done": done, "total": total})
    db.execute("UPDATE upload_job SET progress = %s WHERE id = %s", [progress, job_id])


def finish(db: Connection, job_id: int, outcome: dict[str, Any]) -> None:
    text = json.dumps(outcome).replace("\\\\", "\\u005c").replace("\\u0000", "")  # jsonb cannot hold a NUL
    status = "failed" if "error" in outcome else "done"
    db.execute("UPDATE upload_job SET status = %s, outcome = %s, progress = NULL WHERE id = %s", [status, text, job_id])
