"""Looking for outliers, and reviewing and undoing their flags."""

from typing import Annotated, Any

from fastapi import APIRouter, Request, Response
from pydantic import BaseModel, ConfigDict, Field

from ionrepo.schema.runtime.errors import InputError
from ionrepo.web.jobs import store_jobs
from ionrepo.web.jobs.store_jobs import rows
from ionrepo.web.rendering.layout import address
from ionrepo.web.server import forms
from ionrepo.web.server.forms import Sent, Text, counted, form_page, returning
from ionrepo.web.server.guards import Uploader
from ionrepo.web.server.site import ThisSite

api, pages = APIRouter(), APIRouter()
_MOST_SHOWN = 500
_FEWEST_RUNS, _MOST_RUNS = 4, 100_000


class Curation(BaseModel):
    model_config = ConfigDict(extra="forbid")
    runs: list[Text] = []
    min_runs: Annotated[int, Field(ge=_FEWEST_RUNS, le=_MOST_RUNS)] = 5


class Review(BaseModel):
    model_config = ConfigDict(extra="forbid")
    active: bool
    flags: list[int] | None = None
    runs: list[Text] = []


@api.post("/manage/flags")
def set_flags(site: ThisSite, account: Uploader, review: Review) -> dict[str, Any]:
    """Undo flags, or with `active` put them back in force: those in `flags`, or all of the `runs`."""
    if not (review.flags or (review.flags is None and review.runs)):
        raise InputError("Choose the flags to change.")
    with site.pool.repository(account) as repo:
        return {"flags": rows(repo.set_flags(review.flags, active=review.active, run=review.runs or None))}


@api.post("/manage/curate", status_code=202)
def curate(response: Response, site: ThisSite, account: Uploader, curation: Curation) -> dict[str, Any]:
    """Queue a search for outliers in the `runs`, or in all that you may change. Follow the `url`."""
    run = curation.runs or None
    with site.pool.repository(account) as repo:
        repo.require_may_curate(run=run)  # refused now, and not only when its turn has come
    request = {"task": "curate", "options": {"run": run, "min_runs": curation.min_runs}}
    return store_jobs.queued(site, account, "refresh", lambda _: request, response)


@pages.get("/manage/flags")
def flags_page(request: Request, site: ThisSite, account: Uploader, run: str = "", peptide: str = "") -> Response:
    """How many flags each run has; with `run`, that run's."""
    with site.pool.repository(account) as repo:
        own = set(repo.changeable_runs()["run"])
        if not run:
            counts = [row for row in repo.flag_counts() if row["run"] in own]
            earlier = [job for job in store_jobs.told(site, account, ["refresh"]) if job["task"] == "curate"]
            return form_page(request, site, "curation/flags", counts=counts, has_runs=bool(own), jobs=earlier)
        every = repo.flags(run=run)
    found = every[[peptide.strip().upper() in sequence for sequence in every["sequence"]]] if len(every) else every
    shown = {"flags": rows(found[:_MOST_SHOWN]), "n_found": len(found), "n_flags": len(every), "peptide": peptide}
    return form_page(request, site, "curation/run_flags", run=run, may_change=run in own, **shown)


@pages.post("/manage/flags")
def set_flags_from_page(request: Request, site: ThisSite, account: Uploader, form: Sent) -> Response:
    runs, action = forms.chosen(form, "run")[:1], str(form.get("action"))
    back = address(request, "manage", "flags", run=runs, peptide=form.get("peptide"))
    with returning(site, back) as (notice, response):
        if action not in ("undo", "redo", "undo all", "redo all"):
            raise InputError("Say whether to undo the flags or to put them back.")
        ids = [int(own) for own in forms.chosen(form, "flag") if own.isdecimal() and len(own) < 19]
        review = Review(active=action.startswith("redo"), flags=None if action.endswith("all") else ids)
        changed = set_flags(site, account, review.model_copy(update={"runs": runs}))["flags"]
        state = "In force again" if review.active else "Undone, so that their values count again"
        notice.done, notice.changed = f"{state}: {counted(len(changed), 'flag')}.", set(map(str, ids))
    return response


@pages.post("/manage/curate")
def curate_from_page(site: ThisSite, account: Uploader, form: Sent) -> Response:
    with returning(site, "/manage/flags", form) as (_, response):
        typed = forms.texts(form).get("min_runs", "5")
        if not (typed.isdecimal() and _FEWEST_RUNS <= int(typed) <= _MOST_RUNS):
            raise InputError(f"“Seen in at least” is a number of runs, {_FEWEST_RUNS} or more.")
        job = curate(Response(), site, account, Curation(min_runs=int(typed)))
        response.headers["Location"] = store_jobs.page_of(job)
    return response
