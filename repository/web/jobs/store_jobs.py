"""The background jobs that change the repository, and how routes tell of them. See `worker` for what a kind is."""

import json
from collections.abc import Callable, Collection
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ionrepo.access.accounts import Account
from ionrepo.reports.tables import Table, encode
from ionrepo.schema.runtime.errors import warn
from ionrepo.web.jobs.dispatcher import Task

if TYPE_CHECKING:  # a worker need not load FastAPI
    from fastapi import Response

    from ionrepo.web.server.site import Site


def upload(task: Task) -> dict[str, Any]:
    if task.is_repeat:
        warn("The upload was interrupted and taken up again. Runs from before show as unchanged.")
    files, sheet = sorted((task.folder / "upload").iterdir()), next(task.folder.glob("sheet/*"), None)
    return {"runs": rows(task.repo.upload(files, samples=sheet, progress=task.progress, **task.request["options"]))}


def refresh(task: Task) -> dict[str, Any]:
    """Derive something again from the stored runs: their flags, or their groups, amounts, quality and times."""
    options = {"progress": task.progress, **task.request["options"]}
    if task.request["task"] == "curate":
        flags = task.repo.curate(**options)
        n_active = int(flags["is_active"].sum())
        return {"n_flags": n_active, "n_undone": len(flags) - n_active, "n_runs": flags["run"].nunique()}
    return {"runs": rows(task.repo.refresh(fasta=next(task.folder.glob("upload/*"), None), **options))}


def reference(task: Task) -> dict[str, Any]:
    """Load reference files or spectral libraries."""
    files, options = sorted((task.folder / "upload").iterdir()), {"progress": task.progress, **task.request["options"]}
    if task.request["task"] == "library":
        return {"libraries": rows(task.repo.upload(files, library=True, **options))}
    return {"loaded": rows(task.repo.reference_load(files, **options))}


def rows(table: Table) -> list[dict[str, Any]]:
    """A table as JSON holds it."""
    return json.loads(encode(table, "json"))


def queued(
    site: "Site", account: Account, kind: str, prepare: Callable[[Path], dict[str, Any]], response: "Response"
) -> dict[str, Any]:
    """Queue a job, and answer with where to follow it."""
    (job,) = told(site, account, [kind], site.dispatcher.queue(kind, account, prepare))
    response.headers["Location"] = job["url"]
    return job


def told(site: "Site", account: Account, kinds: Collection[str], number: int | None = None) -> list[dict[str, Any]]:
    """The latest jobs that the account may see, or one of them, as the API tells of them."""
    return [
        {name: job[name] for name in ("id", "status", "uploaded_by", "created_at", "progress")}
        | {"task": job["request"].get("task", "upload"), "files": job["request"]["files"]}
        | {"url": f"/api/v1/{'uploads' if job['kind'] == 'upload' else 'manage/jobs'}/{job['id']}"}
        | (job["outcome"] or {})
        for job in site.dispatcher.jobs(kinds, account, number)
    ]


def page_of(job: dict[str, Any]) -> str:
    return job["url"].removeprefix("/api/v1")
