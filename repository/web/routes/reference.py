"""Reference data and spectral libraries: what is loaded, and loading more."""

from pathlib import Path
from typing import Any

from fastapi import APIRouter, Request, Response
from starlette.datastructures import FormData

from ionrepo.access.accounts import Account
from ionrepo.web.jobs.kinds import FILES_FOLDER
from ionrepo.web.rendering.layout import page
from ionrepo.web.rendering.phrases import day
from ionrepo.web.rendering.tables import as_records
from ionrepo.web.routes.jobs import (
    LIBRARIES,
    REFERENCE,
    Job,
    JobForm,
    accepted,
    filled_in,
    find_job,
    latest_jobs,
    queue,
)
from ionrepo.web.server import forms
from ionrepo.web.server.forms import Posted, PostedWithFiles
from ionrepo.web.server.guards import NEEDS_VIEWER, Admin, Viewer
from ionrepo.web.server.site import Site, ThisSite

api = APIRouter(dependencies=[NEEDS_VIEWER], tags=["reference"])
pages = APIRouter(dependencies=[NEEDS_VIEWER])


def _fields(job_form: JobForm) -> dict[str, Any]:
    return {"files": forms.FILES} | job_form.options.in_form


@api.post("/reference", status_code=202, openapi_extra=forms.openapi_form(_fields(REFERENCE), required=["files"]))
def load_reference(
    request: Request, response: Response, site: ThisSite, account: Admin, form: PostedWithFiles
) -> dict[str, Any]:
    """Queue FASTA files, complexes, pathways or ontologies, which are recognized by content. Follow the `url`."""
    return accepted(request, response, _queue_files(site, account, REFERENCE, form))


@api.post(
    "/reference/libraries", status_code=202, openapi_extra=forms.openapi_form(_fields(LIBRARIES), required=["files"])
)
def load_libraries(
    request: Request, response: Response, site: ThisSite, account: Admin, form: PostedWithFiles
) -> dict[str, Any]:
    """Queue spectral libraries. `experiment` names one that is sent alone. Follow the `url`."""
    return accepted(request, response, _queue_files(site, account, LIBRARIES, form))


@api.delete("/reference/libraries/{name:path}", status_code=204)
def remove_library(name: str, site: ThisSite, account: Admin) -> None:
    """Remove a spectral library."""
    with site.pool.repository(account) as repo:
        repo.remove_library(name)


@pages.get("/reference")
def reference_page(request: Request, site: ThisSite, account: Viewer, again: int | None = None) -> Response:
    """Show what is loaded. With `again`, a form is filled in as it was for that job."""
    with site.pool.repository() as repo:
        files = as_records(repo.reference_list())
        libraries = as_records(repo.libraries())
    earlier = None if again is None else find_job(site, account, again, REFERENCE, LIBRARIES)
    return page(
        request,
        "reference/reference",
        offered=[*REFERENCE.offered, *LIBRARIES.offered],
        files=[file | {"day": day(file["loaded_at"])} for file in files],
        libraries=[library | {"day": day(library["uploaded_at"])} for library in libraries],
        earlier=earlier,
        reference_form=filled_in(REFERENCE, earlier),
        library_form=filled_in(LIBRARIES, earlier),
        jobs=latest_jobs(site, account, REFERENCE, LIBRARIES) if account.may("admin") else [],
        max_mb=site.settings.max_upload_mb,
    )


@pages.post("/reference")
def load_reference_without_script(site: ThisSite, account: Admin, form: PostedWithFiles) -> Response:
    with site.notices.leading_to("/reference") as (_, redirect):
        redirect.headers["Location"] = _queue_files(site, account, REFERENCE, form).page
    return redirect


@pages.post("/reference/libraries")
def load_libraries_without_script(site: ThisSite, account: Admin, form: PostedWithFiles) -> Response:
    with site.notices.leading_to("/reference") as (_, redirect):
        redirect.headers["Location"] = _queue_files(site, account, LIBRARIES, form).page
    return redirect


@pages.post("/reference/remove")
def remove_library_from_page(site: ThisSite, account: Admin, form: Posted) -> Response:
    with site.notices.leading_to("/reference") as (notice, redirect):
        name = str(form.get("library", ""))
        remove_library(name, site, account)
        notice.done = f"Removed the library {name}."
    return redirect


def _queue_files(site: Site, account: Account, job_form: JobForm, form: FormData) -> Job:
    forms.require_known_fields(form, _fields(job_form))
    options = job_form.options.read_posted(form)

    def prepare(folder: Path) -> dict[str, Any]:
        files = forms.save_files(form, "files", folder / FILES_FOLDER)
        return {"files": [file.name for file in files], "options": options}

    return queue(site, account, job_form, prepare)
