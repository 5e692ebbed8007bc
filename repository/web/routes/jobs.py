"""What the routes that queue jobs share: each job's form, and how a job is told of. `web.jobs` does the work."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

from fastapi import APIRouter, Request, Response

from ionrepo.access.accounts import Account
from ionrepo.api import Repository
from ionrepo.web.jobs.kinds import Outcome, results_folder, task_name
from ionrepo.web.rendering.fields import Form
from ionrepo.web.rendering.layout import page
from ionrepo.web.rendering.links import API
from ionrepo.web.rendering.wording import words_for
from ionrepo.web.server.guards import Uploader
from ionrepo.web.server.options import Options
from ionrepo.web.server.site import Site, ThisSite

api = APIRouter(tags=["housekeeping"])
pages = APIRouter()


@dataclass(frozen=True)
class JobForm:
    """The form by which one task is queued."""

    task: str  # as in `kinds.CARRY_OUT`
    kind: str  # under which it is queued and listed
    title: str
    form_page: str
    job_pages: str  # followed by a job's number, this is its page; and after /api/v1, its route
    options: Options
    other_advice: tuple[str, ...] = ()  # further options that its messages may advise, such as its files

    @property
    def offered(self) -> list[str]:
        """The options that the messages of its jobs may advise."""
        return [*self.options.parameters, *self.other_advice]


UPLOAD = JobForm(
    task="upload",
    kind="upload",
    title="Upload",
    form_page="/upload",
    job_pages="/uploads",
    options=Options.of(Repository.upload).without("columns"),  # which have a field each
    other_advice=("columns", "samples", "library"),
)
MATCH = JobForm(
    task="match",
    kind="match",
    title="Match",
    form_page="/match",
    job_pages="/match",
    options=Options.of(Repository.match),
)
CURATION = JobForm(
    task="curate",
    kind="refresh",
    title="Search for outliers",
    form_page="/manage/flags",
    job_pages="/manage/jobs",
    options=Options.of(Repository.curate, "min_runs"),
)
REFRESH = JobForm(
    task="refresh",
    kind="refresh",
    title="Refresh",
    form_page="/manage/refresh",
    job_pages="/manage/jobs",
    options=Options.of(Repository.refresh, "outdated", "study", "experiment"),
    other_advice=("fasta",),
)
REFERENCE = JobForm(
    task="reference",
    kind="reference",
    title="Reference data",
    form_page="/reference",
    job_pages="/manage/jobs",
    options=Options.of(Repository.reference_load),
)
LIBRARIES = JobForm(
    task="library",
    kind="reference",
    title="Spectral libraries",
    form_page="/reference",
    job_pages="/manage/jobs",
    options=Options.of(Repository.upload, "experiment", "organism", "instrument", "replace"),
)
_FORM_OF_TASK = {form.task: form for form in (UPLOAD, MATCH, CURATION, REFRESH, REFERENCE, LIBRARIES)}
_MANAGING = (CURATION, REFRESH, REFERENCE, LIBRARIES)


@dataclass(frozen=True)
class Job:
    """A queued job as routes and templates see it. Its messages still have their placeholders."""

    number: int
    form: JobForm
    status: str  # queued, running, done or failed
    uploaded_by: str
    created_at: datetime
    request: dict[str, Any]
    progress: dict[str, Any] | None
    outcome: Outcome  # empty until it has ended
    results: Path

    @classmethod
    def from_row(cls, row: dict[str, Any]) -> "Job":
        """Return the job that a row of the queue holds."""
        return cls(
            number=row["id"],
            form=_FORM_OF_TASK[task_name(row["request"])],
            status=row["status"],
            uploaded_by=row["uploaded_by"],
            created_at=row["created_at"],
            request=row["request"],
            progress=row["progress"],
            outcome=row["outcome"] or {},
            results=results_folder(Path(row["folder"])),
        )

    @property
    def page(self) -> str:
        """The address of its page."""
        return f"{self.form.job_pages}/{self.number}"

    @property
    def url(self) -> str:
        """The address at which the API tells of it."""
        return API + self.page

    @property
    def files(self) -> list[str]:
        """The names of the files that were sent, but for a sample sheet."""
        return self.request["files"]

    @property
    def has_ended(self) -> bool:
        """Whether it is done or has failed."""
        return self.status in ("done", "failed")

    def as_json(self, request: Request) -> dict[str, Any]:
        """Return what the API tells of it, with its messages in words."""
        in_words = words_for(request, self.form.offered)
        description = {
            "id": self.number,
            "status": self.status,
            "uploaded_by": self.uploaded_by,
            "created_at": self.created_at,
            "progress": self.progress | {"what": in_words(self.progress["what"])} if self.progress else None,
            "task": self.form.task,
            "files": self.files,
            "url": self.url,
        } | self.outcome
        if "error" in self.outcome:
            description["error"] = in_words(self.outcome["error"])
        if "warnings" in self.outcome:
            description["warnings"] = [in_words(warning) for warning in self.outcome["warnings"]]
        return description


def queue(site: Site, account: Account, form: JobForm, prepare: Callable[[Path], dict[str, Any]]) -> Job:
    """Queue a job and return it. `prepare` saves its files in a folder, and returns their names and its options."""
    number = site.dispatcher.queue(form.kind, account, lambda folder: prepare(folder) | {"task": form.task})
    return find_job(site, account, number, form)


def accepted(request: Request, response: Response, job: Job) -> dict[str, Any]:
    """Return the API's answer to a job that was just queued, and say in a header where to follow it."""
    response.headers["Location"] = job.url
    return job.as_json(request)


def find_job(site: Site, account: Account, number: int, *forms: JobForm) -> Job:
    """Return a job of these forms' kinds. Raise a NotFoundError unless the account may see it."""
    return Job.from_row(site.dispatcher.job(_kinds_of(forms), account, number))


def latest_jobs(site: Site, account: Account, *forms: JobForm) -> list[Job]:
    """Return the account's latest jobs of these forms; for an admin, everyone's."""
    jobs = map(Job.from_row, site.dispatcher.latest_jobs(_kinds_of(forms), account))
    return [job for job in jobs if job.form in forms]


def _kinds_of(forms: tuple[JobForm, ...]) -> list[str]:
    return list(dict.fromkeys(form.kind for form in forms))


def filled_in(form: JobForm, earlier: Job | None) -> Form:
    """Return a form's fields as they were for an earlier job of it, or else with their defaults."""
    if earlier is None or earlier.form is not form:
        return Form.with_values(form.options, {})
    return Form.with_values(form.options, earlier.request["options"] | {"proteins": earlier.request.get("proteins")})


def job_page(request: Request, job: Job) -> Response:
    """Return the page that follows a job, and then shows what it did."""
    n_dropped: Counter[str] = Counter()
    for stored in job.outcome.get("runs") or job.outcome.get("libraries") or []:
        n_dropped.update(stored.get("dropped") or {})
    return page(request, "jobs/job", offered=job.form.offered, job=job, n_dropped=dict(sorted(n_dropped.items())))


@api.get("/manage/jobs")
def managing_jobs(request: Request, site: ThisSite, account: Uploader) -> list[dict[str, Any]]:
    """List your latest refreshes, searches for outliers and loads of reference data; for an admin, everyone's."""
    return [job.as_json(request) for job in latest_jobs(site, account, *_MANAGING)]


@api.get("/manage/jobs/{number}")
def managing_job(request: Request, number: int, site: ThisSite, account: Uploader) -> dict[str, Any]:
    """Tell a job's `status`: queued, running (with `progress`), done (with what it did) or failed (with `error`)."""
    return find_job(site, account, number, *_MANAGING).as_json(request)


@pages.get("/manage/jobs/{number}")
def managing_job_page(request: Request, number: int, site: ThisSite, account: Uploader) -> Response:
    return job_page(request, find_job(site, account, number, *_MANAGING))
