"""What each kind of job does. Each takes a `Task`, and returns its outcome as JSON holds it."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ionrepo.api.backend import Backend
from ionrepo.api.options import Progress
from ionrepo.reports.tables import Table, encode
from ionrepo.schema.runtime.errors import warn

# The folders within a job's own, in which its files wait.
FILES_FOLDER = "upload"
SHEET_FOLDER = "sheet"
SAMPLE_FOLDER = "sample"
# What a match leaves in its folder of results. Only raw spectra have precursors.
PROTEINS_FILE = "proteins.parquet"
PRECURSORS_FILE = "precursors.parquet"

Outcome = dict[str, Any]


@dataclass(frozen=True)
class Task:
    """What a job works with."""

    repo: Backend  # acts for the account that asked
    request: dict[str, Any]  # as the route queued it
    folder: Path  # with the files that were sent, which go when the job ends
    progress: Progress
    is_repeat: bool  # an earlier attempt was cut short

    @property
    def options(self) -> dict[str, Any]:
        """The keywords for the method that does the work."""
        return self.request["options"] | {"progress": self.progress}

    def files(self, subfolder: str) -> list[Path]:
        """Return the files that wait in one of the job's folders."""
        return sorted(self.folder.glob(f"{subfolder}/*"))

    def file(self, subfolder: str) -> Path | None:
        """Return the one file that waits in one of the job's folders, or None."""
        return next(iter(self.files(subfolder)), None)


def results_folder(job_folder: Path) -> Path:
    """Return the folder for what a job leaves, which outlasts the job's own folder."""
    return job_folder.with_name(f"results-{job_folder.name}")


def task_name(request: dict[str, Any]) -> str:
    """Return which of the CARRY_OUT a queued request asks for. The first release had only uploads, and named none."""
    return request.get("task") or request.get("kind", "upload")


def json_rows(table: Table) -> list[dict[str, Any]]:
    """Return a table as JSON holds it: a dictionary per row."""
    return json.loads(encode(table, "json"))


def _upload(task: Task) -> Outcome:
    if task.is_repeat:
        warn("The upload was interrupted and taken up again. Runs from before show as unchanged.")
    runs = task.repo.upload(task.files(FILES_FOLDER), samples=task.file(SHEET_FOLDER), **task.options)
    return {"runs": json_rows(runs)}


def _refresh(task: Task) -> Outcome:
    return {"runs": json_rows(task.repo.refresh(fasta=task.file(FILES_FOLDER), **task.options))}


def _curate(task: Task) -> Outcome:
    flags = task.repo.curate(**task.options)
    n_active = int(flags["is_active"].sum())
    return {"n_flags": n_active, "n_undone": len(flags) - n_active, "n_runs": flags["run"].nunique()}


def _load_reference(task: Task) -> Outcome:
    return {"loaded": json_rows(task.repo.reference_load(task.files(FILES_FOLDER), **task.options))}


def _load_libraries(task: Task) -> Outcome:
    return {"libraries": json_rows(task.repo.upload(task.files(FILES_FOLDER), library=True, **task.options))}


def _match(task: Task) -> Outcome:
    results = results_folder(task.folder)
    results.mkdir(exist_ok=True, mode=0o700)
    (sample,) = task.files(SAMPLE_FOLDER)
    verdicts = task.repo.match(
        sample, task.request["proteins"], chromatograms=results / PRECURSORS_FILE, **task.options
    )
    verdicts.to_parquet(results / PROTEINS_FILE, index=False)
    counts = {f"n_{status}": int((verdicts["status"] == status).sum()) for status in ("present", "undecided", "absent")}
    return counts | {
        "samples": verdicts["sample"].unique().tolist(),
        "has_chromatograms": (results / PRECURSORS_FILE).exists(),
    }


CARRY_OUT: dict[str, Callable[[Task], Outcome]] = {
    "upload": _upload,
    "refresh": _refresh,
    "curate": _curate,
    "reference": _load_reference,
    "library": _load_libraries,
    "match": _match,
}
