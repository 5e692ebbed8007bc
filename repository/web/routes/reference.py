"""Reference data and spectral libraries: what is loaded, and loading more."""

from pathlib import Path
from typing import Any

from fastapi import APIRouter, Request, Response
from starlette.datastructures import FormData

from ionrepo.web.jobs import store_jobs
from ionrepo.web.server import forms
from ionrepo.web.server.forms import Sent, SentFiles, form_page, returning
from ionrepo.web.server.guards import NEEDS_VIEWER, Admin, Viewer
from ionrepo.web.server.site import ThisSite

api = APIRouter(dependencies=[NEEDS_VIEWER], tags=["reference"])
pages = APIRouter(dependencies=[NEEDS_VIEWER])
_REFERENCE = {"files": forms.FILES, "contaminants": forms.SWITCH}
_DESCRIBING = ("experiment", "organism", "instrument")
_LIBRARY = {"files": forms.FILES, "replace": forms.SWITCH, **dict.fromkeys(_DESCRIBING, forms.TEXT)}


@api.post("/reference", status_code=202, openapi_extra=forms.described(_REFERENCE, "files"))
def load_reference(response: Response, site: ThisSite, account: Admin, form: SentFiles) -> dict[str, Any]:
    """Queue FASTA files, complexes, pathways or ontologies, which are recognized by content. Follow the `url`."""
    forms.texts(form, _REFERENCE)
    request = {"task": "reference", "options": {"contaminants": forms.is_on(form, "contaminants")}}
    return store_jobs.queued(site, account, "reference", lambda folder: request | _files(form, folder), response)


@api.post("/reference/libraries", status_code=202, openapi_extra=forms.described(_LIBRARY, "files"))
def load_libraries(response: Response, site: ThisSite, account: Admin, form: SentFiles) -> dict[str, Any]:
    """Queue spectral libraries. `experiment` names one that is sent alone. Follow the `url`."""
    said = {name: text for name, text in forms.texts(form, _LIBRARY).items() if name in _DESCRIBING}
    request = {"task": "library", "options": said | {"replace": forms.is_on(form, "replace")}}
    return store_jobs.queued(site, account, "reference", lambda folder: request | _files(form, folder), response)


@api.delete("/reference/libraries/{name:path}", status_code=204)
def remove_library(name: str, site: ThisSite, account: Admin) -> None:
    """Remove a spectral library."""
    with site.pool.repository(account) as repo:
        repo.remove_library(name)


@pages.get("/reference")
def reference_page(request: Request, site: ThisSite, account: Viewer, again: int | None = None) -> Response:
    """What is loaded. With `again`, the forms are filled in as they were for that job."""
    with site.pool.repository() as repo:
        loaded = {"files": store_jobs.rows(repo.reference_list()), "libraries": store_jobs.rows(repo.libraries())}
    for row in (*loaded["files"], *loaded["libraries"]):
        row["date"] = (row.get("loaded_at") or row["uploaded_at"])[:10]
    jobs = store_jobs.told(site, account, ["reference"]) if account.may("admin") else []
    given = site.dispatcher.jobs(["reference"], account, again)[0]["request"]["options"] if again else {}
    return form_page(
        request, site, "reference/reference", jobs=jobs, given=given, max_mb=site.settings.max_upload_mb, **loaded
    )


@pages.post("/reference")
def load_reference_without_script(site: ThisSite, account: Admin, form: SentFiles) -> Response:
    with returning(site, "/reference") as (_, response):
        response.headers["Location"] = store_jobs.page_of(load_reference(Response(), site, account, form))
    return response


@pages.post("/reference/libraries")
def load_libraries_without_script(site: ThisSite, account: Admin, form: SentFiles) -> Response:
    with returning(site, "/reference") as (_, response):
        response.headers["Location"] = store_jobs.page_of(load_libraries(Response(), site, account, form))
    return response


@pages.post("/reference/remove")
def remove_library_from_page(site: ThisSite, account: Admin, form: Sent) -> Response:
    with returning(site, "/reference") as (notice, response):
        remove_library(name := str(form.get("library", "")), site, account)
        notice.done = f"Removed the library {name}."
    return response


def _files(form: FormData, folder: Path) -> dict[str, Any]:
    return {"files": [file.name for file in forms.keep_files(form, "files", folder / "upload", at_least=1)]}
