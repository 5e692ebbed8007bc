"""Correcting, removing and refreshing runs."""

from pathlib import Path
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import RedirectResponse
from pandas import DataFrame
from starlette.datastructures import FormData

from ionrepo.access.accounts import Account
from ionrepo.api import Repository
from ionrepo.reports.confirmations import designs_in_words
from ionrepo.reports.tables import encode
from ionrepo.schema.runtime.errors import InputError, collecting_warnings, listing, warn
from ionrepo.schema.runtime.files import scratch_folder
from ionrepo.web.jobs.kinds import FILES_FOLDER, json_rows
from ionrepo.web.rendering.fields import Form
from ionrepo.web.rendering.layout import page
from ionrepo.web.rendering.phrases import counted, day
from ionrepo.web.rendering.tables import as_records
from ionrepo.web.rendering.wording import worded, words_for
from ionrepo.web.routes.jobs import REFRESH, Job, accepted, filled_in, find_job, latest_jobs, queue
from ionrepo.web.server import forms
from ionrepo.web.server.forms import Posted, PostedWithFiles
from ionrepo.web.server.guards import Admin, Uploader
from ionrepo.web.server.notices import Notice
from ionrepo.web.server.options import FILTER_OPTIONS, Options, Text
from ionrepo.web.server.site import Site, ThisSite

api = APIRouter(tags=["housekeeping"])
pages = APIRouter()

_CORRECTIONS = Options.of(Repository.edit).without("run")
_METADATA = _CORRECTIONS.without("attributes", "clear")
_REFRESH_FIELDS = {"fasta": forms.FILE} | REFRESH.options.in_form
# The headings of what Manage lists of each run, where some run has it.
_RUN_HEADINGS = {
    "study": "study",
    "experiment": "experiment",
    "organism": "organism",
    "tissue": "tissue",
    "condition": "condition",
    "instrument": "instrument",
    "laboratory": "laboratory",
    "sample": "sample",
    "fraction": "fraction",
    "acquired_at": "date",
    "uploaded_by": "uploaded by",
}
_CLEARABLE = ("condition", "instrument", "laboratory", "sample", "fraction", "acquired_at")
_MOST_RUNS_NAMED = 3  # in a confirmation
_MOST_CHANGES_TOLD = 5

Correction: Any = _CORRECTIONS.json_body("Correction", runs=(list[Text], ...))
Removal: Any = Options.of(Repository.remove, "study", "experiment").json_body("Removal", runs=(list[Text], []))
_RunNames = Annotated[list[str], Query(default_factory=list)]


@api.post("/manage/edit")
def edit(request: Request, site: ThisSite, account: Uploader, correction: Correction) -> dict[str, Any]:
    """Correct runs' metadata, and empty the fields in `clear`. Answers with the `runs`, each with its `changes`."""
    with collecting_warnings() as warnings:
        runs = _edit(site, account, correction.runs, correction.model_dump(exclude={"runs"}))
    return {"runs": json_rows(runs), "warnings": list(map(words_for(request), warnings))}


@api.get("/manage/sheet", openapi_extra=FILTER_OPTIONS.in_address)
def blank_sheet(request: Request, site: ThisSite, account: Uploader) -> Response:
    """Give a sample sheet to fill in, as CSV, with a row for each run that you may change."""
    with site.pool.repository(account) as repo:
        runs = repo.changeable_runs(**FILTER_OPTIONS.read(request.query_params))
    sheet = runs[["run"]].reindex(columns=["run", *_METADATA.parameters, "acquisition date"])
    headers = {"Content-Disposition": 'attachment; filename="samples.csv"'}
    return Response(encode(sheet, "csv", is_file=True), headers=headers, media_type="text/csv")


@api.post("/manage/sheet", openapi_extra=forms.openapi_form({"samples": forms.FILE}, required=["samples"]))
def edit_by_sheet(request: Request, site: ThisSite, account: Uploader, form: PostedWithFiles) -> dict[str, Any]:
    """Correct the runs that a sample sheet names. An empty cell changes nothing."""
    with collecting_warnings() as warnings:
        runs = _apply_sheet(site, account, form)
    return {"runs": json_rows(runs), "warnings": list(map(words_for(request), warnings))}


@api.get("/manage/remove")
def would_remove(
    site: ThisSite, account: Uploader, run: _RunNames, study: str = "", experiment: str = ""
) -> dict[str, Any]:
    """List the `runs` that a removal would take out. It changes nothing."""
    return {"runs": json_rows(_runs_to_remove(site, account, run, study=study, experiment=experiment))}


@api.post("/manage/remove")
def remove_runs(request: Request, site: ThisSite, account: Uploader, removal: Removal) -> dict[str, Any]:
    """Remove runs, a study or an experiment by exact names: all of them or none. Answers with the `runs` that went."""
    with site.pool.repository(account) as repo, collecting_warnings() as warnings:
        runs = repo.remove(removal.runs, study=removal.study, experiment=removal.experiment)
    return {"runs": json_rows(runs), "warnings": list(map(words_for(request), warnings))}


@api.delete("/runs/{name:path}", status_code=204)
def remove_run(request: Request, name: str, site: ThisSite, account: Uploader) -> None:
    """Remove a run that you uploaded; as an admin, any."""
    with site.pool.repository(account) as repo, collecting_warnings() as warnings:
        repo.remove(name)
    request.state.warnings += warnings


@api.post("/manage/refresh", status_code=202, openapi_extra=forms.openapi_form(_REFRESH_FIELDS))
def refresh(
    request: Request, response: Response, site: ThisSite, account: Admin, form: PostedWithFiles
) -> dict[str, Any]:
    """Queue a refresh. A `fasta` regroups the runs that it fits, or a `study` or `experiment`. Follow the `url`."""
    return accepted(request, response, _queue_refresh(site, account, form))


@pages.get("/manage/changes")
def changes_page(request: Request, site: ThisSite, account: Uploader) -> Response:
    with site.pool.repository(account) as repo:
        return page(request, "housekeeping/changes", changes_made=repo.changes())


@pages.get("/manage")
def manage_page(request: Request, site: ThisSite, account: Uploader, run: _RunNames) -> Response:
    """List the runs that the account may change. Those just changed come first, and then those that `run` ticks."""
    notice = site.notices.take(request)
    with site.pool.repository(account) as repo:
        runs = as_records(repo.changeable_runs())
    runs.sort(key=lambda row: (row["run"] not in notice.changed_rows, row["run"] not in run, row["study"]))
    unknown_runs = sorted(set(run) - {row["run"] for row in runs})
    clearable = {name: _RUN_HEADINGS[name] for name in _CLEARABLE}
    for row in runs:
        row["acquired_at"] = day(row["acquired_at"]) if row["acquired_at"] else None
        clearable |= {name: name for name in row["attributes"] if name not in clearable}
    return page(
        request,
        "housekeeping/manage",
        form=Form(_METADATA, notice.refused_form),
        offered=[*_CORRECTIONS.parameters, "samples"],
        notice=notice,
        warnings=[f"There is no run that you may change named {listing(unknown_runs)}."] if unknown_runs else [],
        runs=runs,
        headings={name: heading for name, heading in _RUN_HEADINGS.items() if any(row[name] for row in runs)},
        ticked_runs=notice.refused_form.getlist("run") or run,
        clearable=clearable,
        studies=sorted({row["study"] for row in runs}, key=str.casefold),
    )


@pages.post("/manage/edit")
def edit_from_page(site: ThisSite, account: Uploader, form: Posted) -> Response:
    with site.notices.leading_to("/manage", refill=form) as (notice, redirect):
        further_column = forms.typed_text(form, "attribute")
        value = forms.typed_text(form, "value")
        if bool(further_column) != bool(value):
            raise InputError("A further column needs both its name and its value.")
        corrections = _METADATA.read_posted(form)
        corrections["attributes"] = {further_column: value} if value else {}
        corrections["clear"] = forms.chosen(form, "clear")
        _tell_changes(notice, _edit(site, account, forms.chosen(form, "run"), corrections))
    return redirect


@pages.post("/manage/sheet")
def edit_by_sheet_from_page(site: ThisSite, account: Uploader, form: PostedWithFiles) -> Response:
    with site.notices.leading_to("/manage") as (notice, redirect):
        _tell_changes(notice, _apply_sheet(site, account, form))
    notice.refusal = worded(notice.refusal, offered=["samples"])  # the page's other fields do not go with a sheet
    return redirect


@pages.post("/manage/removal")
def confirm_removal(request: Request, site: ThisSite, account: Uploader, form: Posted) -> Response:
    """Ask first. The answer names the runs that were shown, so none goes that arrived while the question stood."""
    with site.notices.leading_to("/manage") as (notice, back_to_manage):
        study = str(form.get("whole_study", ""))
        experiment = str(form.get("whole_experiment", ""))
        runs = as_records(_runs_to_remove(site, account, forms.chosen(form, "run"), study=study, experiment=experiment))
        return page(request, "housekeeping/removal", notice=notice, runs=runs, study=study, experiment=experiment)
    return back_to_manage


@pages.get("/manage/removal")
def back_from_removal(_: Uploader) -> Response:
    """Lead back to Manage, as after signing in again: the question was the answer to a form."""
    return RedirectResponse("/manage", 303)


@pages.post("/manage/remove")
def remove_runs_from_page(site: ThisSite, account: Uploader, form: Posted) -> Response:
    with site.notices.leading_to("/manage") as (notice, redirect), site.pool.repository(account) as repo:
        removed = repo.remove(forms.chosen(form, "run"))
        notice.done = f"Removed {_named(removed['run'].tolist())}."
    return redirect


@pages.post("/remove/{name:path}")
def remove_run_from_page(name: str, site: ThisSite, account: Uploader) -> Response:
    with site.pool.repository(account) as repo, collecting_warnings() as warnings:
        repo.remove(name)
    with site.notices.leading_to("/manage") as (notice, redirect):
        notice.done = f"Removed {_named([name])}."
        notice.warnings += warnings
    return redirect


@pages.get("/manage/refresh")
def refresh_form(request: Request, site: ThisSite, account: Admin, again: int | None = None) -> Response:
    with site.pool.repository(account) as repo:
        studies = repo.filter_choices()["study"]
    earlier = None if again is None else find_job(site, account, again, REFRESH)
    return page(
        request,
        "housekeeping/refresh",
        form=filled_in(REFRESH, earlier),
        offered=REFRESH.offered,
        earlier=earlier,
        studies=studies,
        jobs=latest_jobs(site, account, REFRESH),
        max_mb=site.settings.max_upload_mb,
    )


@pages.post("/manage/refresh")
def refresh_without_script(site: ThisSite, account: Admin, form: PostedWithFiles) -> Response:
    with site.notices.leading_to("/manage/refresh") as (_, redirect):
        redirect.headers["Location"] = _queue_refresh(site, account, form).page
    return redirect


def _edit(site: Site, account: Account, runs: list[str], corrections: dict[str, Any]) -> DataFrame:
    """Correct runs, and return them as `Repository.edit` does. `corrections` are its keywords."""
    if not runs:
        raise InputError("Choose the runs to correct.")
    if all(value in (None, [], {}) for value in corrections.values()):
        raise InputError("Fill in what is to change.")
    for name in corrections["clear"] or ():
        if corrections.get(name) or name in (corrections["attributes"] or ()):
            raise InputError(f"Either give the {name} a new value or empty it, but not both.")
    with site.pool.repository(account) as repo:
        return repo.edit(runs, **corrections)


def _apply_sheet(site: Site, account: Account, form: FormData) -> DataFrame:
    """Correct runs by a form's sample sheet, and return them as `Repository.edit` does."""
    forms.require_known_fields(form, ["samples"])
    with scratch_folder() as folder, site.pool.repository(account) as repo:
        sheet = forms.save_file(form, "samples", folder)
        try:
            with collecting_warnings() as warnings:
                runs = repo.edit(samples=sheet)
        except InputError as error:
            raise InputError(forms.without_folder(error.message, folder)) from None
    for warning in warnings:
        warn(forms.without_folder(warning, folder))
    return runs


def _tell_changes(notice: Notice, edited: DataFrame) -> None:
    """Say what really changed in the edited runs, in a line for each set of changes, and point those runs out."""
    runs_by_changes: dict[str, list[str]] = {}
    for run, changes in zip(edited["run"], edited["changes"], strict=True):
        runs_by_changes.setdefault(changes, []).append(run)
    unchanged_runs = runs_by_changes.pop("", [])
    notice.changed_rows = set(edited["run"]) - set(unchanged_runs)

    lines = [f"Changed {_named(runs)} to {changes}." for changes, runs in runs_by_changes.items()]
    if len(lines) > _MOST_CHANGES_TOLD:
        n_untold = sum(map(len, list(runs_by_changes.values())[_MOST_CHANGES_TOLD:]))
        lines[_MOST_CHANGES_TOLD:] = [f"Changed {counted(n_untold, 'further run')}. The table points them all out."]
    if unchanged_runs:
        lines.append(f"Nothing changed in {_named(unchanged_runs)}.")
    lines += designs_in_words(edited[edited["changes"] != ""])
    notice.done = "\n".join(lines)


def _runs_to_remove(site: Site, account: Account, runs: list[str], *, study: str, experiment: str) -> DataFrame:
    if not (runs or study or experiment):
        raise InputError("Choose the runs, the study or the experiment to remove.")
    with site.pool.repository(account) as repo:
        return repo.remove(runs, study=study or None, experiment=experiment or None, dry_run=True)


def _queue_refresh(site: Site, account: Account, form: FormData) -> Job:
    forms.require_known_fields(form, _REFRESH_FIELDS)
    options = REFRESH.options.read_posted(form)
    has_fasta = bool(forms.files_in(form, "fasta"))
    if options.keys() - {"outdated"} and not has_fasta:
        raise InputError("Choose the FASTA by which to regroup those runs.")

    def prepare(folder: Path) -> dict[str, Any]:
        names = [forms.save_file(form, "fasta", folder / FILES_FOLDER).name] if has_fasta else []
        return {"files": names, "options": options}

    return queue(site, account, REFRESH, prepare)


def _named(runs: list[str]) -> str:
    """Return "2 runs (a, b)", or for many only their number."""
    number = counted(len(runs), "run")
    return f"{number} ({listing(runs)})" if len(runs) <= _MOST_RUNS_NAMED else number
