"""Checking and receiving uploads, and telling how they went: as pages and in the API."""

import os
from pathlib import Path
from typing import Any

from fastapi import APIRouter, Request, Response
from fastapi.responses import RedirectResponse
from starlette.datastructures import FormData

from ionrepo.schema.runtime.errors import InputError
from ionrepo.schema.runtime.files import scratch_folder
from ionrepo.web.jobs import store_jobs
from ionrepo.web.rendering.layout import page
from ionrepo.web.rendering.wording import worded
from ionrepo.web.server import forms
from ionrepo.web.server.forms import SentFiles
from ionrepo.web.server.guards import Uploader
from ionrepo.web.server.site import ThisSite

api, pages = APIRouter(tags=["uploads"]), APIRouter()
# The plain format's columns, with their labels. The first six are needed.
COLUMNS = {
    **{"run": "Run", "protein": "Protein", "peptide": "Peptide", "charge": "Precursor charge", "ion": "Fragment ion"},
    **{"intensity": "Fragment intensity", "q_value": "q-value", "decoy": "Decoy", "rt_min": "Retention time (min)"},
    **{"rt_s": "Retention time (s)", "ms1_intensity": "MS1 intensity", "precursor_mz": "Precursor m/z"},
    **{"fragment_mz": "Fragment m/z", "fragment_charge": "Fragment charge", "loss": "Neutral loss", "gene": "Gene"},
    **{"fwhm_min": "FWHM (min)", "ion_mobility": "Ion mobility", "channel": "Label channel"},
    **{"global_q_value": "Global q-value", "protein_q_value": "Protein q-value"},
}
_TEXTS = ("organism", "tissue", "experiment", "laboratory", "instrument", "condition", "standard", "prefix", "decimal")
_NUMBERS = {
    "max_q": "The highest q-value (max_q) is a number, as in 0.01.",
    "max_fpr": "The highest false-positive rate (max_fpr) is a number of percent, as in 4.",
}
_FIELDS = {
    **{"files": forms.FILES, "samples": forms.FILE, "replace": forms.SWITCH},
    **dict.fromkeys((*_TEXTS, *(f"column_{name}" for name in COLUMNS)), forms.TEXT),
    **{name: {"type": "number"} for name in _NUMBERS},
}


@api.post("/uploads", status_code=202, openapi_extra=forms.described(_FIELDS, "files"))
def upload(response: Response, site: ThisSite, account: Uploader, form: SentFiles) -> dict[str, Any]:
    """Queue result files or zips, with the options of `ionrepo upload`. Follow the `url` until it is done or failed."""
    options, problems = _options(form)
    if problems:
        raise InputError(" ".join(problems.values()))

    def prepare(folder: Path) -> dict[str, Any]:
        files, sheets = _keep(form, folder, at_least=1)
        return {"files": [file.name for file in files], "sheets": [own.name for own in sheets], "options": options}

    return store_jobs.queued(site, account, "upload", prepare, response)


@api.post("/uploads/check", openapi_extra=forms.described(_FIELDS))
def check_upload(site: ThisSite, account: Uploader, form: SentFiles) -> dict[str, Any]:
    """Check an upload before it is sent: `problems` and `doubts` by field, and the files' `formats` and `headers`.

    Of a large file, send only its start followed by its end.
    """
    options, problems = _options(form)
    with scratch_folder() as folder, site.pool.repository(account) as repo:
        files, sheets = _keep(form, folder, at_least=0)
        found = repo.preview_upload(files, next(iter(sheets), None), options)

    def for_the_form(messages: dict[str, str]) -> dict[str, str]:
        for inner in ("upload", "sheet"):
            messages = {name: text.replace(f"{folder / inner}{os.sep}", "") for name, text in messages.items()}
        return {name: worded(text) for name, text in messages.items()}

    return vars(found) | {"problems": for_the_form(found.problems) | problems, "doubts": for_the_form(found.doubts)}


@api.get("/uploads")
def uploads(site: ThisSite, account: Uploader) -> list[dict[str, Any]]:
    """Your latest uploads; for an admin, everyone's."""
    return store_jobs.told(site, account, ["upload"])


@api.get("/uploads/{number}")
def upload_status(number: int, site: ThisSite, account: Uploader) -> dict[str, Any]:
    """Its `status` is queued, running (with `progress`), done (with `runs` and `warnings`) or failed (with `error`)."""
    return store_jobs.told(site, account, ["upload"], number)[0]


@pages.get("/upload")
def upload_form(request: Request, site: ThisSite, account: Uploader, again: int | None = None) -> Response:
    """The form; with `again`, filled in as it was for that upload."""
    earlier = {} if again is None else site.dispatcher.jobs(["upload"], account, again)[0]
    options = earlier["request"]["options"] if earlier else {}
    given = options | {f"column_{ours}": theirs for ours, theirs in options.get("columns", {}).items()}
    jobs, max_mb = uploads(site, account), site.settings.max_upload_mb
    return page(request, "uploads/upload", earlier=earlier, given=given, jobs=jobs, max_mb=max_mb, columns=COLUMNS)


@pages.post("/uploads")
def upload_without_script(site: ThisSite, account: Uploader, form: SentFiles) -> Response:
    return RedirectResponse(store_jobs.page_of(upload(Response(), site, account, form)), 303)


@pages.get("/uploads/{number}")
def upload_page(request: Request, number: int, site: ThisSite, account: Uploader) -> Response:
    return page(request, "jobs/job", job=upload_status(number, site, account))


def _keep(form: FormData, folder: Path, at_least: int) -> tuple[list[Path], list[Path]]:
    files = forms.keep_files(form, "files", folder / "upload", at_least=at_least)
    return files, forms.keep_files(form, "samples", folder / "sheet", at_most=1)


def _options(form: FormData) -> tuple[dict[str, Any], dict[str, str]]:
    """The options of `Repository.upload`, and what is wrong with the fields that are no numbers."""
    texts, problems = forms.texts(form, _FIELDS), {}
    options: dict[str, Any] = {name: texts[name] for name in _TEXTS if name in texts}
    if columns := {name: texts[f"column_{name}"] for name in COLUMNS if f"column_{name}" in texts}:
        options["columns"] = columns
    for name in _NUMBERS.keys() & texts.keys():
        try:
            options[name] = float(texts[name])
        except ValueError:
            options[name] = -1
        if not 0 <= options[name] <= 100:
            del options[name]
            problems[name] = _NUMBERS[name]
    return options | {"replace": forms.is_on(form, "replace")}, problems
