"""Correcting, removing and refreshing runs. `flags` has the flags."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fastapi import APIRouter, Request, Response
from pydantic import BaseModel, ConfigDict

from ionrepo.api.backend import Backend
from ionrepo.reports.tables import encode
from ionrepo.schema.runtime.errors import InputError, collecting_warnings, listing
from ionrepo.schema.runtime.files import scratch_folder
from ionrepo.web.jobs import store_jobs
from ionrepo.web.jobs.store_jobs import rows
from ionrepo.web.rendering.layout import page
from ionrepo.web.routes import curation
from ionrepo.web.server import forms
from ionrepo.web.server.forms import Sent, SentFiles, Text, counted, form_page, returning
from ionrepo.web.server.guards import Admin, Uploader
from ionrepo.web.server.parameters import TAKES_FILTERS, Filters, Many
from ionrepo.web.server.site import ThisSite

if TYPE_CHECKING:
    from pandas import DataFrame

api, pages = APIRouter(tags=["housekeeping"]), APIRouter()
api.include_router(curation.api)
pages.include_router(curation.pages)
_METADATA = ("organism", "tissue", "experiment", "condition", "instrument", "laboratory", "sample", "fraction")
_MOST_NAMED = 3  # runs in a confirmation
_REFRESH = {"fasta": forms.FILE, "experiment": forms.TEXT}


class Correction(BaseModel):
    model_config = ConfigDict(extra="forbid")
    runs: list[Text]
    organism: Text | None = None
    tissue: Text | None = None
    experiment: Text | None = None
    condition: Text | None = None
    instrument: Text | None = None
    laboratory: Text | None = None
    sample: Text | None = None
    fraction: Text | int | None = None
    attributes: dict[Text, Text] = {}
    clear: list[Text] = []


class Removal(BaseModel):
    model_config = ConfigDict(extra="forbid")
    runs: list[Text] = []
    experiment: Text | None = None


@api.post("/manage/edit")
def edit(site: ThisSite, account: Uploader, correction: Correction) -> dict[str, Any]:
    """Correct runs' metadata, and empty the fields in `clear`. Answers with the `runs` as they now are."""
    with site.pool.repository(account) as repo, collecting_warnings() as warnings:
        changed = _edit(repo, correction.runs, correction.model_dump(exclude={"runs"}))
    return {"runs": rows(changed), "warnings": warnings}


@api.get("/manage/sheet", openapi_extra=TAKES_FILTERS)
def blank_sheet(site: ThisSite, account: Uploader, filters: Filters) -> Response:
    """A sample sheet to fill in, as CSV, with a row for each run that you may change."""
    with site.pool.repository(account) as repo:
        sheet = repo.changeable_runs(**filters)[["run"]].assign(**dict.fromkeys((*_METADATA, "acquisition date")))
    headers = {"Content-Disposition": 'attachment; filename="samples.csv"'}
    return Response(encode(sheet, "csv", is_file=True), headers=headers, media_type="text/csv")


@api.post("/manage/sheet", openapi_extra=forms.described({"samples": forms.FILE}, "samples"))
def edit_by_sheet(site: ThisSite, account: Uploader, form: SentFiles) -> dict[str, Any]:
    """Correct the runs that a sample sheet names. An empty cell changes nothing."""
    forms.texts(form, ["samples"])
    with scratch_folder() as folder, site.pool.repository(account) as repo, collecting_warnings() as warnings:
        (sheet,) = forms.keep_files(form, "samples", folder, at_least=1, at_most=1)

        def as_sent(message: str) -> str:
            return message.replace(f"{folder}{os.sep}", "")

        try:
            return {"runs": rows(repo.edit(samples=sheet)), "warnings": list(map(as_sent, warnings))}
        except InputError as error:
            raise InputError(as_sent(error.message)) from None


@api.get("/manage/remove")
def would_remove(site: ThisSite, account: Uploader, run: Many, experiment: str = "") -> dict[str, Any]:
    """The `runs` that a removal would take out. It changes nothing."""
    if not (run or experiment):
        raise InputError("Choose the runs or the experiment to remove.")
    with site.pool.repository(account) as repo:
        going = repo.remove(run, experiment=experiment or None, dry_run=True)
    return {"runs": rows(going)}


@api.post("/manage/remove")
def remove_many(site: ThisSite, account: Uploader, removal: Removal) -> dict[str, Any]:
    """Remove runs, or an experiment, by their exact names: all of them or none. Answers with the `runs` that went."""
    with site.pool.repository(account) as repo:
        return {"runs": rows(repo.remove(removal.runs, experiment=removal.experiment))}


@api.delete("/runs/{name:path}", status_code=204)
def remove(name: str, site: ThisSite, account: Uploader) -> None:
    """Remove a run that you uploaded; as an admin, any."""
    with site.pool.repository(account) as repo:
        repo.remove(name)


@api.post("/manage/refresh", status_code=202, openapi_extra=forms.described(_REFRESH))
def refresh(response: Response, site: ThisSite, account: Admin, form: SentFiles) -> dict[str, Any]:
    """Queue a refresh. A `fasta` regroups the runs that it fits, or those of an `experiment`. Follow the `url`."""
    options = {name: form[name] for name in forms.texts(form, _REFRESH) if name == "experiment"}

    def prepare(folder: Path) -> dict[str, Any]:
        files = forms.keep_files(form, "fasta", folder / "upload", at_most=1)
        if options and not files:
            raise InputError("Choose the FASTA by which to regroup that experiment.")
        return {"task": "refresh", "files": [file.name for file in files], "options": options}

    return store_jobs.queued(site, account, "refresh", prepare, response)


@api.get("/manage/jobs")
def jobs(site: ThisSite, account: Uploader) -> list[dict[str, Any]]:
    """Your latest refreshes, searches for outliers and loads of reference data; for an admin, everyone's."""
    return store_jobs.told(site, account, ["refresh", "reference"])


@api.get("/manage/jobs/{number}")
def job_status(number: int, site: ThisSite, account: Uploader) -> dict[str, Any]:
    """Its `status` is queued, running (with `progress`), done (with what it did) or failed (with `error`)."""
    return store_jobs.told(site, account, ["refresh", "reference"], number)[0]


@pages.get("/manage")
def manage(request: Request, site: ThisSite, account: Uploader, run: Many) -> Response:
    with site.pool.repository(account) as repo:
        runs = rows(repo.changeable_runs())
    others = set(run) - {own["run"] for own in runs}
    warnings = [f"There is no run that you may change named {listing(sorted(others))}."] if others else []
    runs.sort(key=lambda own: (own["run"] not in run, own["experiment"]))
    return form_page(request, site, "housekeeping/manage", runs=runs, asked=run, fields=_METADATA, warnings=warnings)


@pages.post("/manage/edit")
def edit_from_page(site: ThisSite, account: Uploader, form: Sent) -> Response:
    with returning(site, "/manage", form) as (notice, response), site.pool.repository(account) as repo:
        texts, clear = forms.texts(form), forms.chosen(form, "clear")
        said = {name: texts[name] for name in _METADATA if name in texts}
        if ("attribute" in texts) != ("value" in texts):
            raise InputError("A further column needs both its name and its value.")
        further = {texts["attribute"]: texts["value"]} if "value" in texts else {}
        changed = _edit(repo, forms.chosen(form, "run"), {**said, "attributes": further, "clear": clear})
        now = {name: changed[name].iloc[0] for name in said} | further | dict.fromkeys(clear, "empty")
        changes = "; ".join(f"{name.replace('acquired_at', 'date')} is now {value}" for name, value in now.items())
        notice.done, notice.changed = f"Changed {_named(list(changed['run']))}: {changes}.", set(changed["run"])
    return response


@pages.post("/manage/sheet")
def edit_by_sheet_from_page(site: ThisSite, account: Uploader, form: SentFiles) -> Response:
    with returning(site, "/manage") as (notice, response):
        outcome = edit_by_sheet(site, account, form)
        names = [own["run"] for own in outcome["runs"]]
        notice.done, notice.changed = f"Applied the sheet to {_named(names)}.", set(names)
        notice.warnings += outcome["warnings"]
    return response


@pages.post("/manage/removal")
def confirm_removal(request: Request, site: ThisSite, account: Uploader, form: Sent) -> Response:
    """Ask first. The answer names the runs that were shown, so none goes that arrived while the question stood."""
    with returning(site, "/manage") as (_, response):
        experiment = "".join(forms.chosen(form, "whole_experiment")[:1])
        going = would_remove(site, account, forms.chosen(form, "run"), experiment)["runs"]
        return page(request, "housekeeping/removal", runs=going, experiment=experiment)
    return response


@pages.post("/manage/remove")
def remove_many_from_page(site: ThisSite, account: Uploader, form: Sent) -> Response:
    with returning(site, "/manage") as (notice, response), site.pool.repository(account) as repo:
        notice.done = f"Removed {_named(list(repo.remove(forms.chosen(form, 'run'))['run']))}."
    return response


@pages.post("/remove/{name:path}")
def remove_from_page(name: str, site: ThisSite, account: Uploader) -> Response:
    remove(name, site, account)
    with returning(site, "/manage") as (notice, response):
        notice.done = f"Removed {_named([name])}."
    return response


@pages.get("/manage/refresh")
def refresh_form(request: Request, site: ThisSite, account: Admin) -> Response:
    with site.pool.repository(account) as repo:
        experiments = repo.filter_choices()["experiment"]
    earlier = [job for job in jobs(site, account) if job["task"] == "refresh"]
    return form_page(
        request, site, "housekeeping/refresh", experiments=experiments, jobs=earlier, max_mb=site.settings.max_upload_mb
    )


@pages.post("/manage/refresh")
def refresh_from_page(site: ThisSite, account: Admin, form: SentFiles) -> Response:
    with returning(site, "/manage/refresh", form) as (_, response):
        response.headers["Location"] = store_jobs.page_of(refresh(Response(), site, account, form))
    return response


@pages.get("/manage/jobs/{number}")
def job_page(request: Request, number: int, site: ThisSite, account: Uploader) -> Response:
    return page(request, "jobs/job", job=job_status(number, site, account))


def _edit(repo: Backend, runs: list[str], changes: dict[str, Any]) -> "DataFrame":
    if not runs:
        raise InputError("Choose the runs to correct.")
    if all(value in (None, [], {}) for value in changes.values()):
        raise InputError("Fill in what is to change.")
    for name in changes["clear"]:
        if changes.get(name) or name in changes["attributes"]:
            raise InputError(f"Either give the {name} a new value or empty it, but not both.")
    return repo.edit(runs, **changes)


def _named(runs: list[str]) -> str:
    return counted(len(runs), "run") + (f" ({listing(runs)})" if len(runs) <= _MOST_NAMED else "")
