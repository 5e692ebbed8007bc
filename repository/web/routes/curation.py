"""Looking for outliers, and reviewing and undoing their flags."""

import re
from typing import Any, NamedTuple

from fastapi import APIRouter, Request, Response

from ionrepo.access.accounts import Account
from ionrepo.schema.runtime.errors import InputError
from ionrepo.web.jobs.kinds import json_rows
from ionrepo.web.rendering.layout import page
from ionrepo.web.rendering.links import address
from ionrepo.web.rendering.phrases import counted
from ionrepo.web.rendering.tables import as_records
from ionrepo.web.routes.jobs import CURATION, Job, accepted, filled_in, find_job, latest_jobs, queue
from ionrepo.web.server import forms
from ionrepo.web.server.forms import Posted
from ionrepo.web.server.guards import Uploader
from ionrepo.web.server.options import StrictBody, Text
from ionrepo.web.server.site import Site, ThisSite

api = APIRouter(tags=["housekeeping"])
pages = APIRouter()
_MOST_FLAGS_SHOWN = 500

Curation: Any = CURATION.options.json_body("Curation", runs=(list[Text], []))


class Review(StrictBody):
    active: bool
    flags: list[int] | None = None
    runs: list[Text] = []  # noqa: RUF012  (pydantic copies it)


class _Button(NamedTuple):
    makes_active: bool
    concerns_all: bool  # of the run's flags, and not only those that are ticked


_BUTTONS = {
    "undo": _Button(makes_active=False, concerns_all=False),
    "redo": _Button(makes_active=True, concerns_all=False),
    "undo all": _Button(makes_active=False, concerns_all=True),
    "redo all": _Button(makes_active=True, concerns_all=True),
}


@api.post("/manage/flags")
def set_flags(site: ThisSite, account: Uploader, review: Review) -> dict[str, Any]:
    """Undo flags, or with `active` put them back in force: those in `flags`, or all of the `runs`."""
    return {"flags": _set_flags(site, account, review.flags, review.runs, active=review.active)}


@api.post("/manage/curate", status_code=202)
def curate(
    request: Request, response: Response, site: ThisSite, account: Uploader, curation: Curation
) -> dict[str, Any]:
    """Queue a search for outliers in the `runs`, or in all that you may change. Follow the `url`."""
    options = curation.model_dump(exclude={"runs"}) | {"run": curation.runs or None}
    return accepted(request, response, _queue_search(site, account, options))


@pages.get("/manage/flags")
def flags_page(
    request: Request, site: ThisSite, account: Uploader, run: str = "", peptide: str = "", again: int | None = None
) -> Response:
    """Show how many flags each run has; with `run`, that run's flags."""
    if run:
        return _flags_of_run(request, site, account, run, peptide)
    with site.pool.repository(account) as repo:
        changeable_runs = set(repo.changeable_runs()["run"])
        counts = [row for row in repo.flag_counts() if row["run"] in changeable_runs]
    earlier = None if again is None else find_job(site, account, again, CURATION)
    return page(
        request,
        "curation/flags",
        form=filled_in(CURATION, earlier),
        counts=counts,
        has_runs=bool(changeable_runs),
        jobs=latest_jobs(site, account, CURATION),
    )


def _flags_of_run(request: Request, site: Site, account: Account, run: str, peptide: str) -> Response:
    with site.pool.repository(account) as repo:
        may_change = run in set(repo.changeable_runs()["run"])
        flags = repo.flags(run=run)
    part_of_sequence = peptide.strip().upper()
    matching = flags.loc[[part_of_sequence in sequence for sequence in flags["sequence"]]]
    return page(
        request,
        "curation/run_flags",
        run=run,
        peptide=peptide,
        may_change=may_change,
        flags=as_records(matching[:_MOST_FLAGS_SHOWN]),
        n_matching=len(matching),
        n_flags=len(flags),
    )


@pages.post("/manage/flags")
def set_flags_from_page(site: ThisSite, account: Uploader, form: Posted) -> Response:
    runs = forms.chosen(form, "run")[:1]
    flags_of_run = address("manage", "flags", run=runs, peptide=form.get("peptide"))
    with site.notices.leading_to(flags_of_run) as (notice, redirect):
        button = _BUTTONS.get(str(form.get("action")))
        if button is None:
            raise InputError("Say whether to undo the flags or to put them back.")
        ticked = [text for text in forms.chosen(form, "flag") if re.fullmatch(r"[0-9]{1,18}", text)]
        flag_ids = None if button.concerns_all else list(map(int, ticked))
        changed = _set_flags(site, account, flag_ids, runs, active=button.makes_active)
        new_state = "In force again" if button.makes_active else "Undone, so that their values count again"
        notice.done = f"{new_state}: {counted(len(changed), 'flag')}."
        notice.changed_rows = set(ticked)
    return redirect


@pages.post("/manage/curate")
def curate_from_page(site: ThisSite, account: Uploader, form: Posted) -> Response:
    with site.notices.leading_to("/manage/flags") as (_, redirect):
        redirect.headers["Location"] = _queue_search(site, account, CURATION.options.read_posted(form)).page
    return redirect


def _set_flags(
    site: Site, account: Account, flag_ids: list[int] | None, runs: list[str], *, active: bool
) -> list[dict[str, Any]]:
    """Change these flags, or with None all of these runs', and return them."""
    chosen = runs if flag_ids is None else flag_ids
    if not chosen:
        raise InputError("Choose the flags to change.")
    with site.pool.repository(account) as repo:
        return json_rows(repo.set_flags(flag_ids, active=active, run=runs or None))


def _queue_search(site: Site, account: Account, options: dict[str, Any]) -> Job:
    with site.pool.repository(account) as repo:
        repo.require_may_curate(run=options.get("run"))  # refused now, and not only when its turn has come
    return queue(site, account, CURATION, lambda _: {"files": [], "options": options})
