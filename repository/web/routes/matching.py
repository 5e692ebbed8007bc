"""Sending a sample to be matched, and reading its verdicts and chromatograms. Nothing is stored in the repository."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
from fastapi import APIRouter, Depends, HTTPException, Request, Response
from fastapi.responses import RedirectResponse
from starlette.datastructures import FormData, MultiDict

from ionrepo.access.accounts import Account
from ionrepo.access.jobs import Job
from ionrepo.api.backend import Backend
from ionrepo.reports import kept_chromatograms
from ionrepo.schema.runtime.errors import ConflictError, InputError, NotFoundError
from ionrepo.web.jobs.dispatcher import KEPT_DAYS, results_folder
from ionrepo.web.jobs.match_job import PRECURSORS, PROTEINS
from ionrepo.web.rendering import tables
from ionrepo.web.rendering.answers import answered
from ionrepo.web.rendering.layout import FILTERS, address, page
from ionrepo.web.rendering.responses import Asker
from ionrepo.web.server import forms
from ionrepo.web.server.guards import Member
from ionrepo.web.server.parameters import pasted_names
from ionrepo.web.server.site import Site, ThisSite

api, pages = APIRouter(tags=["matching"]), APIRouter()
_MOST_WAITING, _MOST_DRAWN = 5, 12  # matches of one account; precursors of one protein
# Each with its label, and its lowest and highest value.
_NUMBERS = {
    "ppm": ("Tolerance", 0.1, 1000),
    "minutes": ("Time tolerance", 0.01, 1000),
    "max_q": ("Highest q-value", 0.0001, 1),
    "peptides": ("Peptides a protein", 1, 50),
}
_SWITCHES = ("with_libraries", "include_unconfident")
_FIELDS = {
    **{"file": forms.FILE, **dict.fromkeys(("proteins", *FILTERS), forms.TEXT)},
    **{name: {"type": "number"} for name in _NUMBERS},
    **dict.fromkeys(_SWITCHES, forms.SWITCH),
}


def _sender(site: ThisSite, account: Member) -> Account:
    """Any account may match, so none may fill the disk with files that wait."""
    own = [job for job in site.dispatcher.jobs(["match"], account) if job["uploaded_by"] == account.name]
    if sum(job["outcome"] is None for job in own) >= _MOST_WAITING:
        raise HTTPException(429, f"You have {_MOST_WAITING} matches waiting. Send this one when one has ended.")
    return account


Sender = Annotated[Account, Depends(_sender)]


@api.post("/match/uploads", status_code=202, openapi_extra=forms.described(_FIELDS, "file"))
def send_sample(response: Response, site: ThisSite, account: Sender, form: forms.SentFiles) -> dict[str, Any]:
    """Queue a result file, an mzML or a zip for `ionrepo match`. Follow the `url` until it is done or failed."""
    options, proteins = _options(form), pasted_names(" ".join(forms.chosen(form, "proteins")))

    def prepare(folder: Path) -> dict[str, Any]:
        (file,) = forms.keep_files(form, "file", folder / "sample", at_least=1, at_most=1)
        return {"files": [file.name], "proteins": proteins, "options": options}

    job = match_status(site.dispatcher.queue("match", account, prepare), site, account)
    response.headers["Location"] = job["url"]
    return job


@api.get("/match")
def matches(site: ThisSite, account: Member) -> list[dict[str, Any]]:
    """Your latest matches; for an admin, everyone's. They are kept for 14 days."""
    return list(map(_told, site.dispatcher.jobs(["match"], account)))


@api.get("/match/{number}")
def match_status(number: int, site: ThisSite, account: Member) -> dict[str, Any]:
    """Its `status` is queued, running (with `progress`), done (with counts and `warnings`) or failed (with `error`)."""
    return _told(site.dispatcher.jobs(["match"], account, number)[0])


@api.get("/match/{number}/proteins")
def verdicts(number: int, site: ThisSite, account: Member, ask: Asker) -> Response:
    """A match's verdicts: a row per sample and protein."""
    table = pd.read_parquet(_result(site, account, number, PROTEINS))

    def answer(_: Backend, output: Path | None) -> pd.DataFrame:
        if output:
            from ionrepo.reports import answers

            answers.match(table).save(output)
        return table

    return ask(answer)


@api.get("/match/{number}/precursors")
def precursors(number: int, site: ThisSite, account: Member, ask: Asker, protein: str | None = None) -> Response:
    """The precursors that were sought in raw spectra. With a `protein`, the picture is its chromatograms."""
    table = _precursors(_result(site, account, number, PRECURSORS), protein)

    def answer(_: Backend, output: Path | None) -> pd.DataFrame:
        if output and protein and table["times"].count():
            kept_chromatograms.page(table, _MOST_DRAWN).save(output)
        return kept_chromatograms.without_chromatograms(table)

    return ask(answer)


@pages.get("/match")
def match_form(request: Request, site: ThisSite, account: Member, again: int | None = None) -> Response:
    sent = MultiDict(request.query_params.multi_items())
    if again is not None:
        asked = site.dispatcher.jobs(["match"], account, again)[0]["request"]
        for name, value in (asked["options"] | {"proteins": " ".join(asked["proteins"])}).items():
            sent.setlist(name, value if isinstance(value, list) else ["true" if value is True else str(value)])
    shown = {"jobs": matches(site, account), "max_mb": site.settings.max_upload_mb, "kept_days": KEPT_DAYS}
    return answered(request, site, "matching/match", lambda _: {}, sent=sent, numbers=_NUMBERS, **shown)


@pages.post("/match/uploads")
def send_without_script(site: ThisSite, account: Sender, form: forms.SentFiles) -> Response:
    return RedirectResponse(f"/match/{send_sample(Response(), site, account, form)['id']}", 303)


@pages.get("/match/{number}")
def match_page(request: Request, number: int, site: ThisSite, account: Member) -> Response:
    job = match_status(number, site, account)
    table = pd.read_parquet(_result(site, account, number, PROTEINS)) if job["status"] == "done" else None

    def to_evidence(_: str, protein: str, **__: Any) -> str:
        return address(request, "match", str(number), "proteins", protein)

    linked = partial(tables.shown, request, to_evidence)
    return page(request, "matching/verdicts", job=job, verdicts=table, shown_with_evidence=linked, kept_days=KEPT_DAYS)


@pages.get("/match/{number}/proteins/{protein:path}")
def evidence_page(request: Request, number: int, protein: str, site: ThisSite, account: Member) -> Response:
    job = match_status(number, site, account)
    table = _of_protein(_result(site, account, number, PROTEINS), protein)
    sought = _precursors(_result(site, account, number, PRECURSORS), protein) if job["has_chromatograms"] else None
    shown = {"verdicts": table.astype(object).where(table.notna(), None).to_dict("records"), "precursors": sought}
    return page(request, "matching/evidence", job=job, protein=protein, most_drawn=_MOST_DRAWN, **shown)


def _options(form: FormData) -> dict[str, Any]:
    filled = forms.texts(FormData([pair for pair in form.multi_items() if pair[0] != "proteins"]), _FIELDS)
    options: dict[str, Any] = {name: values for name in FILTERS if (values := forms.chosen(form, name))}
    for name in filled.keys() & _NUMBERS.keys():
        label, lowest, highest = _NUMBERS[name]
        try:
            options[name] = (int if name == "peptides" else float)(filled[name])
        except ValueError:
            options[name] = 0
        if not lowest <= options[name] <= highest:
            raise InputError(f"“{label}” ({name}) is a number from {lowest:g} to {highest:g}, not {filled[name]!r}.")
    return options | {name: True for name in _SWITCHES if forms.is_on(form, name)}


def _told(job: Job) -> dict[str, Any]:
    told = {name: job[name] for name in ("id", "status", "uploaded_by", "created_at", "progress")}
    return told | {"url": f"/api/v1/match/{job['id']}", "files": job["request"]["files"], **(job["outcome"] or {})}


def _result(site: Site, account: Account, number: int, name: str) -> Path:
    """A file that a match left, if this account may see it."""
    (job,) = site.dispatcher.jobs(["match"], account, number)
    if job["status"] != "done":
        raise ConflictError(f"Match {number} has no results: it is {job['status']}.")
    if name == PRECURSORS and not job["outcome"]["has_chromatograms"]:
        raise NotFoundError("Only raw spectra have precursors and chromatograms to show, and this was a result file.")
    if not (file := results_folder(Path(job["folder"])) / name).exists():
        raise NotFoundError(f"The server no longer has the results of match {number}. Send the file again.")
    return file


def _precursors(file: Path, protein: str | None) -> pd.DataFrame:
    return pd.read_parquet(file) if protein is None else _of_protein(file, protein)


def _of_protein(file: Path, protein: str) -> pd.DataFrame:
    if (table := pd.read_parquet(file, filters=[("protein", "==", protein)])).empty:
        raise NotFoundError(f"This match did not test {protein!r}. Name it as the table of verdicts does.")
    return table
