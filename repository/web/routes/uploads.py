"""Checking and receiving uploads, and telling how they went."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from fastapi import APIRouter, Request, Response
from fastapi.responses import RedirectResponse
from starlette.datastructures import FormData

from ionrepo.access.accounts import Account
from ionrepo.api.declaration import InvalidValueError
from ionrepo.schema.runtime.errors import InputError
from ionrepo.schema.runtime.files import scratch_folder
from ionrepo.web.jobs.kinds import FILES_FOLDER, SHEET_FOLDER
from ionrepo.web.rendering.layout import page
from ionrepo.web.rendering.wording import words_for
from ionrepo.web.routes.jobs import UPLOAD, Job, accepted, filled_in, find_job, job_page, latest_jobs, queue
from ionrepo.web.server import forms
from ionrepo.web.server.forms import PostedWithFiles
from ionrepo.web.server.guards import Uploader
from ionrepo.web.server.options import Options
from ionrepo.web.server.site import Site, ThisSite

api = APIRouter(tags=["uploads"])
pages = APIRouter()

# The plain format's columns, with their labels. The first six are needed.
COLUMNS = {
    "run": "Run",
    "protein": "Protein",
    "peptide": "Peptide",
    "charge": "Precursor charge",
    "ion": "Fragment ion",
    "intensity": "Fragment intensity",
    "q_value": "q-value",
    "decoy": "Decoy",
    "rt_min": "Retention time (min)",
    "rt_s": "Retention time (s)",
    "ms1_intensity": "MS1 intensity",
    "precursor_mz": "Precursor m/z",
    "fragment_mz": "Fragment m/z",
    "fragment_charge": "Fragment charge",
    "loss": "Neutral loss",
    "gene": "Gene",
    "fwhm_min": "FWHM (min)",
    "ion_mobility": "Ion mobility",
    "channel": "Label channel",
    "global_q_value": "Global q-value",
    "protein_q_value": "Protein q-value",
}
_FIELDS = (
    {"files": forms.FILES, "samples": forms.FILE}
    | UPLOAD.options.in_form
    | {f"column_{name}": forms.TEXT for name in COLUMNS}
)


class _Reading(NamedTuple):
    options: dict[str, Any]  # for `Repository.upload`
    problems: dict[str, str]  # by the field that holds no valid value


@api.post("/uploads", status_code=202, openapi_extra=forms.openapi_form(_FIELDS, required=["files"]))
def upload(
    request: Request, response: Response, site: ThisSite, account: Uploader, form: PostedWithFiles
) -> dict[str, Any]:
    """Queue result files or zips, with the options of `ionrepo upload`. Follow the `url` until it is done or failed."""
    return accepted(request, response, _queue_upload(site, account, form))


@api.post("/uploads/check", openapi_extra=forms.openapi_form(_FIELDS))
def check_upload(request: Request, site: ThisSite, account: Uploader, form: PostedWithFiles) -> dict[str, Any]:
    """Check an upload before it is sent: `problems` and `doubts` by field, and the files' `formats` and `headers`.

    Of a large file, send only its start followed by its end.
    """
    reading = _read_options(form)
    with scratch_folder() as folder, site.pool.repository(account) as repo:
        excerpts = forms.save_files(form, "files", folder / FILES_FOLDER) if forms.files_in(form, "files") else []
        preview = repo.preview_upload(excerpts, _save_sheet(form, folder), reading.options)
    in_words = words_for(request, UPLOAD.offered)

    def for_the_sender(messages: Mapping[str, str]) -> dict[str, str]:
        worded = {}
        for field, message in messages.items():
            for subfolder in (FILES_FOLDER, SHEET_FOLDER):
                message = forms.without_folder(message, folder / subfolder)
            worded[field] = in_words(message)
        return worded

    return {
        "problems": for_the_sender(preview.problems | reading.problems),
        "doubts": for_the_sender(preview.doubts),
        "formats": preview.formats,
        "headers": preview.headers,
    }


@api.get("/uploads")
def uploads(request: Request, site: ThisSite, account: Uploader) -> list[dict[str, Any]]:
    """List your latest uploads; for an admin, everyone's."""
    return [job.as_json(request) for job in latest_jobs(site, account, UPLOAD)]


@api.get("/uploads/{number}")
def upload_status(request: Request, number: int, site: ThisSite, account: Uploader) -> dict[str, Any]:
    """Tell its `status`: queued, running (with `progress`), done (with `runs`, `warnings`) or failed (with `error`)."""
    return find_job(site, account, number, UPLOAD).as_json(request)


@pages.get("/upload")
def upload_form(request: Request, site: ThisSite, account: Uploader, again: int | None = None) -> Response:
    """Show the form; with `again`, filled in as it was for that upload."""
    earlier = None if again is None else find_job(site, account, again, UPLOAD)
    return page(
        request,
        "uploads/upload",
        form=filled_in(UPLOAD, earlier),
        offered=UPLOAD.offered,
        earlier=earlier,
        column_labels=COLUMNS,
        column_headers=earlier.request["options"].get("columns", {}) if earlier else {},
        jobs=latest_jobs(site, account, UPLOAD),
        max_mb=site.settings.max_upload_mb,
    )


@pages.post("/uploads")
def upload_without_script(site: ThisSite, account: Uploader, form: PostedWithFiles) -> Response:
    return RedirectResponse(_queue_upload(site, account, form).page, 303)


@pages.get("/uploads/{number}")
def upload_page(request: Request, number: int, site: ThisSite, account: Uploader) -> Response:
    return job_page(request, find_job(site, account, number, UPLOAD))


def _queue_upload(site: Site, account: Account, form: FormData) -> Job:
    reading = _read_options(form)
    if reading.problems:
        raise InputError(" ".join(reading.problems.values()))

    def prepare(folder: Path) -> dict[str, Any]:
        files = forms.save_files(form, "files", folder / FILES_FOLDER)
        sheet = _save_sheet(form, folder)
        return {
            "files": [file.name for file in files],
            "sheets": [sheet.name] if sheet else [],
            "options": reading.options,
        }

    return queue(site, account, UPLOAD, prepare)


def _save_sheet(form: FormData, folder: Path) -> Path | None:
    return forms.save_file(form, "samples", folder / SHEET_FOLDER) if forms.files_in(form, "samples") else None


def _read_options(form: FormData) -> _Reading:
    """Read the fields one by one, so that all the faulty ones can be named at once."""
    forms.require_known_fields(form, _FIELDS)
    reading = _Reading(options={}, problems={})
    for name, parameter in UPLOAD.options.parameters.items():
        try:
            reading.options.update(Options({name: parameter}).read_posted(form))
        except InvalidValueError as error:
            reading.problems[name] = error.message
    headers = {name: forms.typed_text(form, f"column_{name}") for name in COLUMNS}
    if any(headers.values()):
        reading.options["columns"] = {name: header for name, header in headers.items() if header}
    return reading
