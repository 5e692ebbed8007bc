"""Studies and samples: their pages, and renaming and merging studies."""

from typing import Any

from fastapi import APIRouter, Request, Response

from ionrepo.api import Repository
from ionrepo.api.backend import Backend
from ionrepo.schema.runtime.errors import InputError, NotFoundError
from ionrepo.web.jobs.kinds import json_rows
from ionrepo.web.rendering.answers import Arguments, answered
from ionrepo.web.rendering.links import address
from ionrepo.web.rendering.tables import as_records
from ionrepo.web.server import forms
from ionrepo.web.server.forms import Posted
from ionrepo.web.server.guards import NEEDS_VIEWER, Uploader
from ionrepo.web.server.options import NO_OPTIONS, Options, Text
from ionrepo.web.server.site import ThisSite

api = APIRouter(tags=["housekeeping"])
pages = APIRouter(dependencies=[NEEDS_VIEWER])

_STUDIES = Options.of(Repository.studies)
_SAMPLES = Options.of(Repository.samples)
_MOST_FURTHER_COLUMNS = 8  # on a page; the download has all

Renaming: Any = Options.of(Repository.rename_study).json_body("Renaming")
Merger: Any = Options.of(Repository.merge_studies, "into").json_body("Merger", studies=(list[Text], ...))


@api.post("/manage/rename_study")
def rename_study(site: ThisSite, account: Uploader, renaming: Renaming) -> dict[str, Any]:
    """Give a study another name. Answers with its row, as the only one in `studies`."""
    with site.pool.repository(account) as repo:
        return {"studies": json_rows(repo.rename_study(renaming.study, renaming.name))}


@api.post("/manage/merge_studies")
def merge_studies(site: ThisSite, account: Uploader, merger: Merger) -> dict[str, Any]:
    """Make several studies one. Answers with its row, as the only one in `studies`."""
    with site.pool.repository(account) as repo:
        return {"studies": json_rows(repo.merge_studies(merger.studies, into=merger.into))}


@pages.get("/studies", openapi_extra=_STUDIES.in_address)
def studies_page(request: Request, site: ThisSite) -> Response:
    def ask(repo: Backend, filters: Arguments) -> dict[str, Any]:
        return {"studies": repo.studies(**filters)}

    return answered(request, site, "studies/studies", _STUDIES, ask)


@pages.get("/samples", openapi_extra=_SAMPLES.in_address)
def samples_page(request: Request, site: ThisSite) -> Response:
    def ask(repo: Backend, filters: Arguments) -> dict[str, Any]:
        return _with_further_columns(as_records(repo.samples(**filters)))

    return answered(request, site, "studies/samples", _SAMPLES, ask)


@pages.get("/studies/{name:path}")
def study_page(request: Request, name: str, site: ThisSite) -> Response:
    def ask(repo: Backend, _: Arguments) -> dict[str, Any]:
        study_of_name = {row["study"]: row for row in as_records(repo.studies())}
        if name not in study_of_name:
            raise NotFoundError(f"There is no study {name!r}. It may have been renamed, merged or removed.")
        samples = as_records(repo.samples(study=name))
        return {"study": study_of_name.pop(name), "others": list(study_of_name)} | _with_further_columns(samples)

    return answered(request, site, "studies/study", NO_OPTIONS, ask, name=name)


@pages.post("/manage/rename_study")
def rename_study_from_page(site: ThisSite, account: Uploader, form: Posted) -> Response:
    study = str(form.get("study", ""))
    with (
        site.notices.leading_to(address("studies", study)) as (notice, redirect),
        site.pool.repository(account) as repo,
    ):
        (renamed,) = as_records(repo.rename_study(study, forms.typed_text(form, "name")))
        notice.done = f"The study {study} is now called {renamed['study']}."
        redirect.headers["Location"] = address("studies", renamed["study"])
    return redirect


@pages.post("/manage/merge_studies")
def merge_studies_from_page(site: ThisSite, account: Uploader, form: Posted) -> Response:
    into = str(form.get("into", ""))
    with site.notices.leading_to(address("studies", into)) as (notice, redirect), site.pool.repository(account) as repo:
        others = forms.chosen(form, "study")
        if not others:
            raise InputError("Choose the studies whose runs are to join this one.")
        (merged,) = as_records(repo.merge_studies(others, into=into))
        notice.done = f"The study now has {merged['n_runs']:,} runs: {merged['design']}."
    return redirect


def _with_further_columns(samples: list[dict[str, Any]]) -> dict[str, Any]:
    """Return the `samples` with the further columns in which they differ, and those columns' `further_headings`."""
    names = dict.fromkeys(name for sample in samples for name in sample["attributes"])
    varied = [name for name in names if len({sample["attributes"].get(name) for sample in samples}) > 1]
    headings = {f"further_{number}": name for number, name in enumerate(varied[:_MOST_FURTHER_COLUMNS])}
    rows = [sample | {key: sample["attributes"].get(name) for key, name in headings.items()} for sample in samples]
    return {"samples": rows, "further_headings": headings}
