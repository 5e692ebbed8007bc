"""Receiving uploads, telling how they went, and removing runs: as pages and in the API."""

import re
import shutil
import tempfile
from pathlib import Path
from typing import Any

from fastapi import APIRouter, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import RedirectResponse
from starlette.datastructures import FormData, UploadFile

from ionrepo.access import jobs
from ionrepo.access.accounts import Account
from ionrepo.schema.errors import InputError, did_you_mean
from ionrepo.web.guards import Uploader
from ionrepo.web.layout import page
from ionrepo.web.site import Site, ThisSite

api, pages = APIRouter(tags=["uploads"]), APIRouter()
_TEXTS = ("organism", "tissue", "experiment", "laboratory", "instrument", "condition", "standard", "prefix", "decimal")
_NUMBERS = ("max_q", "max_fpr")
_FILE = {"type": "string", "format": "binary"}
_FIELDS = {
    **{"files": {"type": "array", "items": _FILE}, "samples": _FILE, "replace": {"type": "boolean"}},
    **{name: {"type": "number" if name in _NUMBERS else "string"} for name in (*_TEXTS, *_NUMBERS)},
}
# Described by hand: FastAPI would read a declared form before it checks who sent it.
_FORM = {
    "content": {"multipart/form-data": {"schema": {"type": "object", "required": ["files"], "properties": _FIELDS}}}
}


@api.post("/uploads", status_code=202, openapi_extra={"requestBody": _FORM})
async def upload(request: Request, response: Response, site: ThisSite, account: Uploader) -> dict[str, Any]:
    """Queue result files or zips, with the options of `ionrepo upload`. Follow the `url` until it is done or failed."""
    async with request.form(max_files=1000, max_fields=50) as form:
        job = await run_in_threadpool(_queue, site, account, form)
    response.headers["Location"] = job["url"]
    return job


@api.get("/uploads")
def uploads(site: ThisSite, account: Uploader) -> list[dict[str, Any]]:
    """Your latest uploads; for an admin, everyone's."""
    return _jobs(site, account)


@api.get("/uploads/{number}")
def upload_status(number: int, site: ThisSite, account: Uploader) -> dict[str, Any]:
    """Its `status` is queued, running (with `progress`), done (with `runs` and `warnings`) or failed (with `error`)."""
    return _jobs(site, account, number)[0]


@api.delete("/runs/{name:path}", status_code=204)
def remove(name: str, site: ThisSite, account: Uploader) -> None:
    """Remove a run that you uploaded; as an admin, any."""
    with site.pool.repository(account) as repo:
        repo.remove(name)


@pages.get("/upload")
def upload_form(request: Request, site: ThisSite, account: Uploader) -> Response:
    return page(request, "upload", jobs=_jobs(site, account), max_mb=site.settings.max_upload_mb)


@pages.post("/uploads")
async def upload_without_script(request: Request, site: ThisSite, account: Uploader) -> Response:
    return RedirectResponse(f"/uploads/{(await upload(request, Response(), site, account))['id']}", 303)


@pages.get("/uploads/{number}")
def upload_page(request: Request, number: int, site: ThisSite, account: Uploader) -> Response:
    return page(request, "job", job=_jobs(site, account, number)[0])


@pages.post("/remove/{name:path}")
def remove_from_page(name: str, site: ThisSite, account: Uploader) -> Response:
    remove(name, site, account)
    return RedirectResponse("/runs", 303)


def _jobs(site: Site, account: Account, number: int | None = None) -> list[dict[str, Any]]:
    with site.own.connection() as db:
        found = jobs.recent(db, None if account.may("admin") else account.name, number)
    return [
        {name: job[name] for name in ("id", "status", "uploaded_by", "created_at", "progress")}
        | {"url": f"/api/v1/uploads/{job['id']}", "files": job["request"]["files"], **(job["outcome"] or {})}
        for job in found
    ]


def _queue(site: Site, account: Account, form: FormData) -> dict[str, Any]:
    options = _options(form)
    files, sheets = (
        [own for own in form.getlist(name) if isinstance(own, UploadFile) and own.filename]
        for name in ("files", "samples")
    )
    if not files or len(sheets) > 1:
        raise InputError("Send one or more result files or zips as `files`, and at most one sheet as `samples`.")
    folder = Path(tempfile.mkdtemp(prefix="upload-", dir=site.uploads))
    try:
        names = [_keep(file, folder / "upload") for file in files]
        for sheet in sheets:
            _keep(sheet, folder / "sheet")
        with site.own.connection() as db:
            number = jobs.add(db, account.name, str(folder), {"files": names, "role": account.role, "options": options})
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    site.dispatcher.wake()
    return _jobs(site, account, number)[0]


def _options(form: FormData) -> dict[str, Any]:
    for name in form.keys() - _FIELDS.keys():
        raise InputError(f"An upload has no field {name!r}.{did_you_mean(name, _FIELDS)}")
    texts = {name: value.strip() for name, value in form.items() if isinstance(value, str) and value.strip()}
    if any("\0" in value or len(value) > 500 for value in texts.values()):
        raise InputError("A field holds a NUL character, or more than 500 characters.")
    try:
        numbers = {name: float(texts[name]) for name in _NUMBERS if name in texts}
    except ValueError:
        numbers = {"": -1}
    if not all(0 <= value <= 100 for value in numbers.values()):
        raise InputError("max_q and max_fpr are numbers, as in 0.01 and 4.")
    replace = texts.get("replace", "").lower() in ("true", "on", "yes", "1")
    return {name: texts[name] for name in _TEXTS if name in texts} | numbers | {"replace": replace}


def _keep(file: UploadFile, folder: Path) -> str:
    """Save an uploaded file under its own name, which may name the run, but without folders or what Windows forbids."""
    name = re.sub(r'[\x00-\x1f<>:"|?*]', "_", re.split(r"[/\\]", file.filename or "")[-1]).strip(". ")
    if not name or len(name.encode()) > 240 or re.match(r"(con|prn|aux|nul|com\d|lpt\d)(\.|$)", name, re.IGNORECASE):
        raise InputError(f"The file name {file.filename!r} cannot be used. Rename the file.")
    folder.mkdir(exist_ok=True)
    try:
        with (folder / name).open("xb") as target:
            shutil.copyfileobj(file.file, target)
    except FileExistsError:
        raise InputError(f"Two files are named {name}. Send them in one zip, each in a folder of its own.") from None
    except OSError as error:
        raise InputError(f"The server cannot keep {name}: {error.strerror}.") from None
    return name
