"""The background job that matches a sample, and the files that it leaves. See `worker` for what a kind of job is."""

from typing import Any

from ionrepo.web.jobs.dispatcher import Task

PROTEINS, PRECURSORS = "proteins.parquet", "precursors.parquet"  # only raw spectra leave the second


def match(task: Task) -> dict[str, Any]:
    task.results.mkdir(exist_ok=True, mode=0o700)
    file, kept = next((task.folder / "sample").iterdir()), task.results / PRECURSORS
    options = {"skip_unknown": True, "progress": task.progress, **task.request["options"]}
    table = task.repo.match(file, task.request["proteins"], chromatograms=kept, **options)
    table.to_parquet(task.results / PROTEINS, index=False)
    counts = {f"n_{own}": int((table["status"] == own).sum()) for own in ("present", "undecided", "absent")}
    return counts | {"samples": table["sample"].unique().tolist(), "has_chromatograms": kept.exists()}
