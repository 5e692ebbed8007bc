"""Sending a sample to be matched, and reading its verdicts and chromatograms. Nothing is stored in the repository."""

from collections.abc import Collection
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
from fastapi import APIRouter, Depends, HTTPException, Request, Response
from fastapi.responses import RedirectResponse
from starlette.datastructures import FormData

from ionrepo.access.accounts import Account
from ionrepo.api.backend import Backend
from ionrepo.reports import kept_chromatograms
from ionrepo.schema.runtime.errors import ConflictError, InputError, NotFoundError, collecting_warnings
from ionrepo.web.jobs.dispatcher import KEPT_DAYS
from ionrepo.web.jobs.kinds import PRECURSORS_FILE, PROTEINS_FILE, SAMPLE_FOLDER
from ionrepo.web.rendering.fields import Form
from ionrepo.web.rendering.layout import page
from ionrepo.web.rendering.links import Links, address
from ionrepo.web.rendering.responses import Asker
from ionrepo.web.rendering.tables import as_records
from ionrepo.web.routes.jobs import MATCH, Job, accepted, filled_in, find_job, latest_jobs, queue
from ionrepo.web.server import forms
from ionrepo.web.server.forms import PostedWithFiles
from ionrepo.web.server.guards import Member
from ionrepo.web.server.site import Site, ThisSite

api = APIRouter(tags=["matching"])
pages = APIRouter()

_MOST_WAITING = 5  # matches of one account
_MOST_DRAWN = 12  # precursors of one protein
_FIELDS = {"file": forms.FILE} | MATCH.options.in_form


def _account_with_room(site: ThisSite, account: Member) -> Account:
    """Return the account, unless it has too many matches waiting. Any account may match, and none may fill the disk."""
    jobs = latest_jobs(site, account, MATCH)
    n_waiting = sum(job.uploaded_by == account.name and not job.has_ended for job in jobs)
    if n_waiting >= _MOST_WAITING:
        raise HTTPException(429, f"You have {_MOST_WAITING} matches waiting. Send this one when one has ended.")
    return account


_Sender = Annotated[Account, Depends(_account_with_room)]


class _VerdictLinks(Links):
    """In a match's verdicts, a protein leads to its evidence."""

    def __init__(self, request: Request, job: Job) -> None:
        super().__init__(request)
        self._job = job

    def protein(self, name: str) -> str:
        return address("match", self._job.number, "proteins", name)


class _EvidenceLinks(Links):
    """A precursor may have been sought from a library. Only one that a stored run has leads to a page."""

    def __init__(self, request: Request, stored_peptidoforms: Collection[str]) -> None:
        super().__init__(request)
        self._stored_peptidoforms = stored_peptidoforms

    def peptide(self, name: str) -> str | None:
        return address("peptides", name) if name in self._stored_peptidoforms else None


@api.post("/match/uploads", status_code=202, openapi_extra=forms.openapi_form(_FIELDS, required=["file"]))
def send_sample(
    request: Request, response: Response, site: ThisSite, account: _Sender, form: PostedWithFiles
) -> dict[str, Any]:
    """Queue a result file, an mzML or a zip for `ionrepo match`. Follow the `url` until it is done or failed."""
    return accepted(request, response, _queue_match(site, account, form))


@api.get("/match")
def matches(request: Request, site: ThisSite, account: Member) -> list[dict[str, Any]]:
    """List your latest matches; for an admin, everyone's. They are kept for 14 days."""
    return [job.as_json(request) for job in latest_jobs(site, account, MATCH)]


@api.get("/match/{number}")
def match_status(request: Request, number: int, site: ThisSite, account: Member) -> dict[str, Any]:
    """Tell its `status`: queued, running (with `progress`), done (with counts, `warnings`) or failed (with `error`)."""
    return find_job(site, account, number, MATCH).as_json(request)


@api.get("/match/{number}/proteins")
def verdicts(number: int, site: ThisSite, account: Member, ask: Asker) -> Response:
    """Give a match's verdicts: a row per sample and protein."""
    table = _read_results(find_job(site, account, number, MATCH), PROTEINS_FILE)

    def answer(_: Backend, picture: Path | None) -> pd.DataFrame:
        if picture:
            from ionrepo.reports import answers

            answers.match(table).save(picture)
        return table

    return ask(answer)


@api.get("/match/{number}/precursors")
def precursors(number: int, site: ThisSite, account: Member, ask: Asker, protein: str | None = None) -> Response:
    """Give the precursors that were sought in raw spectra. With a `protein`, the picture is its chromatograms."""
    table = _read_results(find_job(site, account, number, MATCH), PRECURSORS_FILE, protein)

    def answer(_: Backend, picture: Path | None) -> pd.DataFrame:
        if picture and protein and table["times"].count():
            kept_chromatograms.page(table, _MOST_DRAWN).save(picture)
        return kept_chromatograms.without_chromatograms(table)

    return ask(answer)


@pages.get("/match", openapi_extra=MATCH.options.in_address)
def match_form(request: Request, site: ThisSite, account: Member, again: int | None = None) -> Response:
    """Show the form, filled in from the address; with `again`, as it was for that match."""
    earlier = None if again is None else find_job(site, account, again, MATCH)
    with site.pool.repository() as repo:
        filter_choices = repo.filter_choices()
    return page(
        request,
        "matching/match",
        form=filled_in(MATCH, earlier) if earlier else Form(MATCH.options, request.query_params),
        filter_choices=filter_choices,
        earlier=earlier,
        jobs=latest_jobs(site, account, MATCH),
        max_mb=site.settings.max_upload_mb,
        kept_days=KEPT_DAYS,
    )


@pages.post("/match/uploads")
def send_sample_without_script(site: ThisSite, account: _Sender, form: PostedWithFiles) -> Response:
    return RedirectResponse(_queue_match(site, account, form).page, 303)


@pages.get("/match/{number}")
def verdicts_page(request: Request, number: int, site: ThisSite, account: Member) -> Response:
    job = find_job(site, account, number, MATCH)
    return page(
        request,
        "matching/verdicts",
        offered=MATCH.offered,
        links=_VerdictLinks(request, job),
        warnings=job.outcome.get("warnings", ()),
        job=job,
        verdicts=_read_results(job, PROTEINS_FILE) if job.status == "done" else None,
        kept_days=KEPT_DAYS,
    )


@pages.get("/match/{number}/proteins/{protein:path}")
def evidence_page(request: Request, number: int, protein: str, site: ThisSite, account: Member) -> Response:
    job = find_job(site, account, number, MATCH)
    protein_verdicts = as_records(_read_results(job, PROTEINS_FILE, protein))
    sought = _read_results(job, PRECURSORS_FILE, protein) if job.outcome["has_chromatograms"] else None
    stored_peptidoforms = _stored_peptidoforms(site, protein)
    return page(
        request,
        "matching/evidence",
        links=_EvidenceLinks(request, stored_peptidoforms),
        job=job,
        protein=protein,
        has_protein_page=bool(stored_peptidoforms),
        verdicts=protein_verdicts,
        precursors=sought,
        n_traced=0 if sought is None else sought["times"].count(),
        most_drawn=_MOST_DRAWN,
    )


def _queue_match(site: Site, account: Account, form: FormData) -> Job:
    forms.require_known_fields(form, _FIELDS)
    options = MATCH.options.read_posted(form)
    proteins = options.pop("proteins", [])

    def prepare(folder: Path) -> dict[str, Any]:
        file = forms.save_file(form, "file", folder / SAMPLE_FOLDER)
        return {"files": [file.name], "proteins": proteins, "options": options}

    return queue(site, account, MATCH, prepare)


def _read_results(job: Job, file_name: str, protein: str | None = None) -> pd.DataFrame:
    """Return a table that a match left: all its rows, or one protein's."""
    if job.status != "done":
        raise ConflictError(f"Match {job.number} has no results: it is {job.status}.")
    if file_name == PRECURSORS_FILE and not job.outcome["has_chromatograms"]:
        raise NotFoundError("Only raw spectra have precursors and chromatograms to show, and this was a result file.")
    file = job.results / file_name
    if not file.exists():
        raise NotFoundError(f"The server no longer has the results of match {job.number}. Send the file again.")
    if protein is None:
        return pd.read_parquet(file)
    table = pd.read_parquet(file, filters=[("protein", "==", protein)])
    if table.empty:
        raise NotFoundError(f"This match did not test {protein!r}. Name it as the table of verdicts does.")
    return table


def _stored_peptidoforms(site: Site, protein: str) -> set[str]:
    """Return the peptides that the protein's own page lists. It has none, and no page, if only a library knows it."""
    with site.pool.repository() as repo, collecting_warnings():
        try:
            return set(repo.peptides(protein, relatives=False)["peptidoform"])
        except (InputError, NotFoundError):
            return set()
