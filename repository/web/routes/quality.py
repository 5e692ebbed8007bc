"""Runs' quality: what needs attention, an instrument's control charts, its guide sets and its notes."""

from collections.abc import Callable
from typing import Annotated, Any, Literal

import pandas as pd
from fastapi import APIRouter, Form, Query, Request, Response
from pydantic import BaseModel, ConfigDict, Field

from ionrepo.access.accounts import Account
from ionrepo.api.backend import Backend
from ionrepo.api.quality import LONGEST_NOTE, fewest_guides
from ionrepo.reports import confirmations
from ionrepo.reports.answers import limits_as_text, metric_titles
from ionrepo.reports.tables import encode
from ionrepo.schema.runtime.errors import InputError, NotFoundError, collecting_warnings
from ionrepo.web.rendering.answers import answered
from ionrepo.web.rendering.tables import as_records
from ionrepo.web.server.guards import NEEDS_VIEWER, Uploader
from ionrepo.web.server.parameters import TAKES_FILTERS, Filters
from ionrepo.web.server.site import Site, ThisSite

api = APIRouter(dependencies=[NEEDS_VIEWER], tags=["quality"])
pages = APIRouter(dependencies=[NEEDS_VIEWER])

_LAST = 250  # runs of each series that the page judges, unless it is asked for another number
_URGENCY = {"fail": 0, "warn": 1, "pass": 2}
Last = Annotated[int, Query(ge=0, description="The latest runs of each series; 0 for all.")]


class GuideSet(BaseModel):
    model_config = ConfigDict(extra="forbid")
    runs: list[str] = Field([], description="Names, with * for any text.")
    start: str | None = Field(None, description="Only runs acquired from this day, as 2024-03-25.")
    end: str | None = None


class Note(BaseModel):
    model_config = ConfigDict(extra="forbid")
    note: str
    date: str | None = Field(None, description="As 2024-03-25, or with a time. Default: now.")
    instrument: str | None = Field(None, description="Default: all.")


class _Change(BaseModel):
    """What a form of the Quality page sends."""

    action: Literal["add_guide_set", "remove_guide_set", "add_note", "remove_note"]
    number: int = 0
    guides: list[str] = []
    note: str = ""
    day: str = ""
    time: str = ""
    concerns: str = ""

    def apply(self, repo: Backend) -> str:
        if self.action == "add_guide_set":
            return confirmations.guide_set_added(repo.add_guide_set(self.guides))
        if self.action == "remove_guide_set":
            return confirmations.guide_set_removed(repo.remove_guide_set(self.number))
        if self.action == "remove_note":
            return confirmations.note_removed(repo.remove_note(self.number))
        if not self.day:
            raise InputError("Give the note a date.")
        added = repo.add_note(self.note, date=f"{self.day} {self.time}", instrument=self.concerns)
        return confirmations.note_added(added)


@pages.get("/runs/{name:path}")
def run(request: Request, site: ThisSite, name: str) -> Response:
    def ask(repo: Backend) -> dict[str, Any]:
        if len(described := repo.runs(run=name)) != 1:
            raise NotFoundError(f"There is no run {name!r} in the repository.")
        found = repo.qc_with_trend(name)
        is_guide = found.trend["is_guide"]
        return {
            "run": as_records(found.runs)[0] | as_records(described)[0],
            "limits": limits_as_text(found.trend),
            "guide_of": found.trend.loc[is_guide, "guide_set"].iloc[0] if is_guide.any() else None,
            "metric": _worst_metric(found.trend),
        }

    return answered(request, site, "quality/run", ask, name=name)


@pages.get("/qc")
def qc_page(
    request: Request, site: ThisSite, filters: Filters, series: str = "", metric: str = "", last: Last = _LAST
) -> Response:
    return answered(request, site, "quality/qc", lambda repo: _overview(repo, filters, series, metric, last), sent={})


@pages.post("/qc")
def change(
    request: Request,
    site: ThisSite,
    account: Uploader,
    filters: Filters,
    sent: Annotated[_Change, Form()],
    series: str = "",
    metric: str = "",
    last: Last = _LAST,
) -> Response:
    """Show the page again, with what was done; or with why it was not, and the form as it was filled."""
    with collecting_warnings() as doubts:
        try:
            with site.pool.repository(account) as repo:
                outcome: dict[str, Any] = {"done": sent.apply(repo), "doubts": doubts, "sent": {}}
        except (InputError, NotFoundError) as error:
            outcome = {"refusal": error.message, "sent": sent}
    response = answered(
        request, site, "quality/qc", lambda repo: _overview(repo, filters, series, metric, last), **outcome
    )
    if "refusal" in outcome:
        response.status_code = 400
    return response


def _overview(repo: Backend, filters: dict[str, Any], series: str, metric: str, last: int) -> dict[str, Any]:
    """What the Quality page shows. By default, the series and the metric are those most in need of a look."""
    found = repo.qc_with_trend(last=last or None, **filters)
    if found.runs.empty:
        return {"all_series": []}
    place = found.runs["run"].map({name: at for at, name in enumerate(found.trend["run"].unique())})
    runs = found.runs.assign(place=place, urgency=found.runs["status"].map(_URGENCY))
    runs = runs.sort_values("place", ascending=False)
    runs["is_latest"] = ~runs["series"].duplicated()
    runs["is_current"] = runs["is_latest"] & runs["acquired_at"].notna() & (runs["status"] != "pass")
    runs = runs.sort_values(
        ["is_current", "urgency", "acquired_at", "place"], ascending=[False, True, False, False], ignore_index=True
    )
    attention = runs[runs["status"] != "pass"]
    series = series if series in set(runs["series"]) else runs["series"][0]
    own, trend = runs[runs["series"] == series], found.trend[found.trend["series"] == series]
    measured = trend.dropna(subset="value")
    titles = metric_titles(measured)
    instrument = as_records(own[:1])[0]["instrument"]
    notes, guide_sets = repo.notes(), repo.guide_sets()
    # A note whose instrument no run has any longer is listed everywhere, so that it can still be read and removed.
    elsewhere = set(repo.runs()["instrument"].dropna()) - {instrument} if notes["instrument"].count() else set()
    return {
        "counts": runs["status"].value_counts().to_dict(),
        "attention": as_records(attention[["run", "status", "reasons", "series", "acquired_at", "is_current"]]),
        "worst_metrics": _worst_metrics(found.trend),
        "all_series": runs.groupby("series").size().to_dict(),
        "troubled": attention["series"].value_counts().to_dict(),
        "series": series,
        "instrument": instrument,
        "last": last,
        "metric": metric if metric in titles else _worst_metric(measured[measured["run"] == own["run"].iloc[0]]),
        "titles": titles,
        "verdicts": measured.groupby(["metric", "status"]).size().to_dict(),
        "drifting": set(measured.drop_duplicates("metric", keep="last").query("is_drifting")["metric"]),
        "table": own,
        "candidates": as_records(own.sort_values("place")[["run", "status", "acquired_at"]]),
        "is_dated": own["acquired_at"].notna().any(),
        "guide_sets": as_records(guide_sets[guide_sets["series"] == series]),
        "notes": as_records(notes[~notes["instrument"].isin(elsewhere)][::-1]),
        "min_guides": fewest_guides(),
        "longest_note": LONGEST_NOTE,
    }


def _worst_metrics(trend: pd.DataFrame) -> dict[str, str]:
    """For each run that does not pass, the first of the metrics by which it does worst."""
    faults = trend[trend["status"].isin(["warn", "fail"])].sort_values("status", kind="stable").drop_duplicates("run")
    return dict(zip(faults["run"], faults["metric"], strict=True))


def _worst_metric(trend: pd.DataFrame) -> str:
    return next(iter(_worst_metrics(trend).values()), "n_precursors")


@api.post("/qc/guide-sets", status_code=201, openapi_extra=TAKES_FILTERS)
def add_guide_set(request: Request, site: ThisSite, account: Uploader, filters: Filters, chosen: GuideSet) -> Response:
    """Let five or more runs fix their series' limits. Answers with the new set."""
    return _changed(
        request,
        site,
        account,
        201,
        lambda repo: repo.add_guide_set(chosen.runs, start=chosen.start, end=chosen.end, **filters),
    )


@api.delete("/qc/guide-sets/{number}")
def remove_guide_set(request: Request, site: ThisSite, account: Uploader, number: int) -> Response:
    """Remove a guide set, and answer with it. Its runs stay."""
    return _changed(request, site, account, 200, lambda repo: repo.remove_guide_set(number))


@api.post("/qc/notes", status_code=201)
def add_note(request: Request, site: ThisSite, account: Uploader, said: Note) -> Response:
    """Record what happened to an instrument. Answers with the note."""
    return _changed(request, site, account, 201, lambda repo: repo.add_note(**said.model_dump()))


@api.delete("/qc/notes/{number}")
def remove_note(request: Request, site: ThisSite, account: Uploader, number: int) -> Response:
    """Remove a note, and answer with it."""
    return _changed(request, site, account, 200, lambda repo: repo.remove_note(number))


def _changed(
    request: Request, site: Site, account: Account, status: int, make: Callable[[Backend], pd.DataFrame]
) -> Response:
    with site.pool.repository(account) as repo, collecting_warnings() as warnings:
        table = make(repo)
    request.state.warnings += warnings
    return Response(encode(table, "json", is_file=True), status, media_type="application/json")
