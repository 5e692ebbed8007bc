"""Runs' quality: a run's page, the Quality page, and changes to guide sets and notes."""

from collections.abc import Callable
from typing import Any

from fastapi import APIRouter, HTTPException, Request, Response
from pandas import DataFrame
from starlette.datastructures import FormData

from ionrepo.access.accounts import Account
from ionrepo.api import Repository
from ionrepo.api.backend import Backend
from ionrepo.reports import confirmations
from ionrepo.reports.tables import encode
from ionrepo.schema.runtime.errors import InputError, collecting_warnings
from ionrepo.web.rendering.answers import Arguments, answered
from ionrepo.web.rendering.quality import LATEST_RUNS, quality_overview, run_overview
from ionrepo.web.server import forms
from ionrepo.web.server.forms import Posted
from ionrepo.web.server.guards import NEEDS_VIEWER, Uploader
from ionrepo.web.server.options import FILTER_OPTIONS, NO_OPTIONS, Options
from ionrepo.web.server.site import Site, ThisSite

api = APIRouter(dependencies=[NEEDS_VIEWER], tags=["quality"])
pages = APIRouter(dependencies=[NEEDS_VIEWER])

_QUALITY_PAGE = Options.of(Repository.qc, "series", "metric", "last").with_default("last", LATEST_RUNS) | FILTER_OPTIONS

GuideSet: Any = Options.of(Repository.add_guide_set, "runs", "start", "end").json_body("GuideSet")
Note: Any = Options.of(Repository.add_note).json_body("Note")


@pages.get("/runs/{name:path}")
def run_page(request: Request, site: ThisSite, name: str) -> Response:
    return answered(request, site, "quality/run", NO_OPTIONS, lambda repo, _: run_overview(repo, name), name=name)


@pages.get("/qc", openapi_extra=_QUALITY_PAGE.in_address)
def quality_page(request: Request, site: ThisSite) -> Response:
    return answered(request, site, "quality/qc", _QUALITY_PAGE, _overview)


def _overview(repo: Backend, arguments: Arguments) -> dict[str, Any]:
    return quality_overview(repo, **arguments)


@pages.post("/qc", openapi_extra=_QUALITY_PAGE.in_address)
def change_from_page(request: Request, site: ThisSite, account: Uploader, form: Posted) -> Response:
    """Make a change and lead back to the page, so that a reload repeats nothing. A refusal is shown at once."""
    same_page = f"/qc?{request.url.query}"
    with site.notices.leading_to(same_page, refill=form) as (notice, redirect), site.pool.repository(account) as repo:
        notice.done = _make_change(repo, form)
    if notice.refusal:
        return answered(request, site, "quality/qc", _QUALITY_PAGE, _overview, notice=notice, status=400)
    return redirect


def _make_change(repo: Backend, form: FormData) -> str:
    """Do what a form of the Quality page asks for, and return the confirmation."""
    match form.get("action"):
        case "add_guide_set":
            return confirmations.guide_set_added(repo.add_guide_set(forms.chosen(form, "guides")))
        case "remove_guide_set":
            return confirmations.guide_set_removed(repo.remove_guide_set(_number(form)))
        case "add_note":
            return confirmations.note_added(_add_note(repo, form))
        case "remove_note":
            return confirmations.note_removed(repo.remove_note(_number(form)))
    raise HTTPException(422, "Say what to change.")


def _number(form: FormData) -> int:
    text = forms.typed_text(form, "number")
    if not text.isdecimal():
        raise HTTPException(422, "Say by its number what to remove.")
    return int(text)


def _add_note(repo: Backend, form: FormData) -> DataFrame:
    day = forms.typed_text(form, "day")
    if not day:
        raise InputError("Give the note a date.")
    date = f"{day} {forms.typed_text(form, 'time')}"
    return repo.add_note(str(form.get("note", "")), date=date, instrument=str(form.get("concerns", "")))


@api.post("/qc/guide-sets", status_code=201, openapi_extra=FILTER_OPTIONS.in_address)
def add_guide_set(request: Request, site: ThisSite, account: Uploader, guides: GuideSet) -> Response:
    """Let five or more runs fix their series' limits. Answers with the new set."""
    filters = FILTER_OPTIONS.read(request.query_params)

    def add(repo: Backend) -> DataFrame:
        return repo.add_guide_set(guides.runs or [], start=guides.start, end=guides.end, **filters)

    return _changed(request, site, account, add, status=201)


@api.delete("/qc/guide-sets/{number}")
def remove_guide_set(request: Request, site: ThisSite, account: Uploader, number: int) -> Response:
    """Remove a guide set, and answer with it. Its runs stay."""
    return _changed(request, site, account, lambda repo: repo.remove_guide_set(number))


@api.post("/qc/notes", status_code=201)
def add_note(request: Request, site: ThisSite, account: Uploader, note: Note) -> Response:
    """Record what happened to an instrument. Answers with the note."""
    return _changed(request, site, account, lambda repo: repo.add_note(**note.model_dump()), status=201)


@api.delete("/qc/notes/{number}")
def remove_note(request: Request, site: ThisSite, account: Uploader, number: int) -> Response:
    """Remove a note, and answer with it."""
    return _changed(request, site, account, lambda repo: repo.remove_note(number))


def _changed(
    request: Request, site: Site, account: Account, change: Callable[[Backend], DataFrame], *, status: int = 200
) -> Response:
    """Make a change in the account's name, and answer with the table that it returns."""
    with site.pool.repository(account) as repo, collecting_warnings() as warnings:
        table = change(repo)
    request.state.warnings += warnings
    return Response(encode(table, "json", is_file=True), status, media_type="application/json")
