"""An upload from start to end: find the files, read them all, plan, then store sample by sample."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from ionrepo.loaders import samples, storage
from ionrepo.loaders.characters import refuse_controls
from ionrepo.loaders.discovery import Discovery, discover
from ionrepo.loaders.formats.base import Format
from ionrepo.loaders.identity import warn_of_masses
from ionrepo.loaders.libraries.load import load_libraries
from ionrepo.loaders.metadata import Metadata, SheetRow, Terms
from ionrepo.loaders.planning import Plan, Verdict, judge_all, make_plans, one_file_per_run
from ionrepo.loaders.preparation import PreparedRun
from ionrepo.loaders.reading import read_all
from ionrepo.loaders.saving import save
from ionrepo.loaders.settings import Progress, Settings, Uploader
from ionrepo.loaders.workers import workers_for
from ionrepo.schema.errors import InputError, listing, warn
from ionrepo.schema.files import scratch_folder
from ionrepo.schema.session import Connection

_DRY_RUN_STATUS = {"loaded": "would load", "replaced": "would replace"}


@dataclass(frozen=True)
class Request:
    paths: list[Path]
    metadata: Metadata
    settings: Settings
    uploader: Uploader
    samples: Path | None = None
    mapped_format: Format | None = None
    is_library: bool = False
    prefix: str = ""
    replace: bool = False
    dry_run: bool = False
    jobs: int | None = None
    scheduler: str | None = None


def upload(db: Connection, request: Request, progress: Progress) -> pd.DataFrame:
    """A row per run, or per library, saying what became of it."""
    refuse_controls(request.prefix, "prefix")
    terms = Terms(db)
    terms.columns(request.metadata)  # a mistyped tissue is reported before the files are read
    with scratch_folder() as scratch:
        found = discover(request.paths, scratch, request.mapped_format, libraries=request.is_library)
        if found.passed_over:
            wanted = "library" if request.is_library else "search results"
            warn(f"Passed over, as they hold no {wanted}: {listing(source.name for source in found.passed_over)}.")
        if request.is_library:
            options = {"replace": request.replace, "dry_run": request.dry_run}
            return load_libraries(db, found.libraries, request.metadata, request.settings, scratch, progress, **options)
        sheet = _sheet_rows(request, found, scratch)
        n_bytes = sum(path.stat().st_size for path in {result.source.path for result in found.results})
        with workers_for(request.jobs, request.scheduler, n_bytes) as workers:
            runs = one_file_per_run(read_all(found.results, request.settings, scratch, progress, workers))
        _require_something(runs, request.settings)
        plans = make_plans(
            runs, found, sheet, request.metadata, request.settings, request.prefix, terms, request.uploader
        )
        verdicts = judge_all(db, plans, request.replace)
        notes = [plan.run.warnings for plan in plans]
        if not request.dry_run:
            verdicts, notes = save(db, plans, terms, request.settings, request.replace, progress)
            storage.update_statistics(db)
    _warn_once_each(plans, verdicts, notes)
    return _summary(plans, verdicts, request.dry_run)


def _sheet_rows(request: Request, found: Discovery, scratch: Path) -> dict[str | None, list[SheetRow]]:
    """By the zip or folder that they speak for; under None, those that speak for all."""
    if request.samples:
        return {None: samples.read_sheet_file(request.samples, scratch)}
    rows: dict[str | None, list[SheetRow]] = defaultdict(list)
    for source, table in found.sheets.items():
        rows[source.scope] += samples.read_sheet(table)
    if not rows and (
        missing := [f"--{name}" for name in ("organism", "tissue") if name not in request.metadata.said()]
    ):
        raise InputError(
            f"An upload needs {' and '.join(missing)}, as in --organism mouse --tissue liver, or a sheet in "
            "--samples. --tissue unknown is allowed."
        )
    return rows


def _require_something(runs: list[PreparedRun], settings: Settings) -> None:
    if not any(run.n_precursors for run in runs):
        reasons = sorted({reason for run in runs for reason in run.dropped}) or ["only decoys"]
        raise InputError(f"No target identification is left to store. Rows were dropped for: {listing(reasons)}.")
    if settings.standard and not any(run.standard for run in runs):
        raise InputError(
            f"The standard {settings.standard.accession} has no amount in any of these runs. "
            "Give its accession as the results spell it."
        )
    if settings.proteome and not any(run.is_in_fasta for run in runs):
        raise InputError(f"No peptide of these runs is in {settings.proteome.source.label}. Is it the right FASTA?")


def _warn_once_each(plans: list[Plan], verdicts: list[Verdict], notes: list[list[str]]) -> None:
    runs_by_note = defaultdict(list)
    for plan, verdict, own in zip(plans, verdicts, notes, strict=True):
        if verdict.status == "empty":
            own = ["No target identification passed the filters, so the run was not stored."]
        elif not verdict.writes:
            own = []
        for note in filter(None, [*own, verdict.note]):
            runs_by_note[note].append(plan.name)
    for note, names in runs_by_note.items():
        warn(note if len(names) == len(plans) else f"{listing(names, 3)}: {note}")
    written = [plan.run for plan, verdict in zip(plans, verdicts, strict=True) if verdict.writes]
    warn_of_masses(sum((Counter(run.mass_check) for run in written), Counter[str]()))


def _summary(plans: list[Plan], verdicts: list[Verdict], is_dry_run: bool) -> pd.DataFrame:
    counts = ("n_precursors", "n_fragments", "n_proteins", "n_decoys", "dropped", "mass_check")
    return pd.DataFrame(
        {
            "run": plan.name,
            "status": _DRY_RUN_STATUS.get(verdict.status, verdict.status) if is_dry_run else verdict.status,
            "software": plan.run.result.format.software,
            "source_file": plan.run.result.source.name,
            **{name: getattr(plan.run, name) for name in counts},
        }
        for plan, verdict in zip(plans, verdicts, strict=True)
    )
