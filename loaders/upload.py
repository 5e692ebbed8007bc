"""An upload from start to end: find the files, read them all, plan, then store batch by batch."""

from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from ionrepo.loaders.formats.base import Format
from ionrepo.loaders.libraries.load import load_libraries
from ionrepo.loaders.metadata import sheets
from ionrepo.loaders.metadata.terms import Metadata, SheetRow, Terms
from ionrepo.loaders.planning import READER, Plan, make_plans, one_file_per_run, require_summable
from ionrepo.loaders.reading.discovery import Discovery, discover
from ionrepo.loaders.reading.files import Reading, read_all
from ionrepo.loaders.reading.preparation import PreparedRun
from ionrepo.loaders.reference.load import store_proteome
from ionrepo.loaders.reference.sequences import locate_new_peptides, warn_of_other_accessions
from ionrepo.loaders.runs.identity import warn_of_masses
from ionrepo.loaders.runs.settings import Settings, Standard, Uploader
from ionrepo.loaders.saving import complete, save
from ionrepo.loaders.sources.characters import refuse_controls
from ionrepo.loaders.store.keys import sweep
from ionrepo.loaders.store.profiles import update_profiles
from ionrepo.loaders.store.rows import update_statistics
from ionrepo.loaders.store.samples import stored_runs
from ionrepo.loaders.store.studies import outdated_studies, update_studies
from ionrepo.loaders.verdicts import Verdict, judge_all
from ionrepo.schema.connection.session import Connection, column, writing
from ionrepo.schema.runtime.errors import InputError, listing, warn
from ionrepo.schema.runtime.files import scratch_folder
from ionrepo.schema.runtime.workers import Progress, workers_for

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
        settings = replace(request.settings, stored_standards=_stored_standards(db, request.prefix))
        with workers_for(request.jobs, request.scheduler) as workers:
            reading = read_all(found.results, settings, scratch, progress, workers)
            if not request.replace:
                _pass_over_stored(db, reading)
            reading.require_all()
            runs = one_file_per_run(reading.runs)
            _require_something(runs, settings)
            plans = make_plans(
                db, runs, found, sheet, request.metadata, settings, request.prefix, terms, request.uploader
            )
            judged = list(zip(plans, judge_all(db, plans, request.replace), strict=True))
            to_write = [(plan, verdict) for plan, verdict in judged if verdict.writes]
            require_summable(db, [plan for plan, _ in to_write])
            outcomes = {plan.name: (verdict, plan.run.tally.warnings * verdict.writes) for plan, verdict in judged}
            if settings.proteome and not request.dry_run:
                store_proteome(db, settings.proteome)
            if to_write and not request.dry_run:
                terms.store_unlisted()
                outcomes |= save(db, to_write, reading.batches, request.replace, progress, workers)
            if not request.dry_run:
                complete(db, judged, reading.batches, workers)
                _tidy_up(db, has_replaced=any(verdict.replaces for _, verdict in to_write))
                update_profiles(db, workers, progress)
                warn_of_other_accessions(db, [plan.name for plan, _ in to_write])
    _warn_once_each(plans, outcomes)
    return _summary(plans, [outcomes[plan.name][0] for plan in plans], request.dry_run)


def _stored_standards(db: Connection, prefix: str) -> dict[str, Standard]:
    runs = stored_runs(db, "settings ? 'standard' AND starts_with(name, %s)", [prefix])
    return {run["name"].removeprefix(prefix): standard for run in runs if (standard := Standard.of_run(run))}


def _pass_over_stored(db: Connection, reading: Reading) -> None:
    """A file that an earlier reader accepted does not stop an upload that only repeats it."""
    stored = set(column(db, "SELECT source_sha256 FROM run WHERE reader < %s", [READER])) if reading.refusals else ()
    for source, problem in list(reading.refusals.items()):
        if stored and source.sha256() in stored:
            warn(
                f"An earlier ionrepo stored {source.name}, which would now be refused, so its runs may be wrong. They "
                f"stay as they are; correct the file, and upload it with --replace. {problem}"
            )
            del reading.refusals[source]
            reading.runs = [run for run in reading.runs if run.result.source != source]


def _tidy_up(db: Connection, has_replaced: bool) -> None:
    if has_replaced or outdated_studies(db) or column(db, "SELECT 1 FROM protein WHERE sequence IS NOT NULL LIMIT 1"):
        with writing(db):
            update_studies(db)
            if has_replaced:
                sweep(db)
            locate_new_peptides(db)
    update_statistics(db)


def _sheet_rows(request: Request, found: Discovery, scratch: Path) -> dict[str | None, list[SheetRow]]:
    """By the zip or folder that they speak for; under None, those that speak for all."""
    if request.samples:
        return {None: sheets.read_sheet_file(request.samples, scratch)}
    rows: dict[str | None, list[SheetRow]] = defaultdict(list)
    for source, table in found.sheets.items():
        rows[source.scope] += sheets.read_sheet(table)
    if not (rows or request.replace) and (
        missing := [f"--{name}" for name in ("organism", "tissue") if name not in request.metadata.said()]
    ):
        raise InputError(
            f"An upload needs {' and '.join(missing)}, as in --organism mouse --tissue liver, or a sheet in "
            "--samples. --tissue unknown is allowed."
        )
    return rows


def _require_something(runs: list[PreparedRun], settings: Settings) -> None:
    if not runs:
        return
    if not any(run.n_precursors for run in runs):
        reasons = sorted({reason for run in runs for reason in run.tally.dropped}) or ["only decoys"]
        raise InputError(f"No target identification is left to store. Rows were dropped for: {listing(reasons)}.")
    if settings.standard and not any(run.has_fmol for run in runs):
        raise InputError(
            f"The standard {settings.standard.accession} has no amount in any of these runs. "
            "Give its accession as the results spell it."
        )
    if settings.proteome and not any(run.is_in_fasta for run in runs):
        raise InputError(f"No peptide of these runs is in {settings.proteome.source.label}. Is it the right FASTA?")


def _warn_once_each(plans: list[Plan], outcomes: dict[str, tuple[Verdict, list[str]]]) -> None:
    runs_by_note, masses = defaultdict(list), Counter[str]()
    for plan in plans:
        verdict, warnings = outcomes[plan.name]
        masses.update(plan.run.tally.mass_check if verdict.writes else {})
        for note in (*warnings, *verdict.notes):
            runs_by_note[note].append(plan.name)
    for note, names in runs_by_note.items():
        warn(note if len(names) == len(plans) else f"{listing(names, 3)}: {note}")
    warn_of_masses(masses)


def _summary(plans: list[Plan], verdicts: list[Verdict], is_dry_run: bool) -> pd.DataFrame:
    counts, before = ("n_precursors", "n_fragments", "n_proteins", "n_decoys"), ("n_precursors", "n_fragments")
    rows = [
        (
            plan.name,
            _DRY_RUN_STATUS.get(verdict.status, verdict.status) if is_dry_run else verdict.status,
            *(plan.run.result.format.software, plan.run.result.source.name),
            *(getattr(plan.run, name) for name in counts),
            *(dict(plan.run.tally.dropped), dict(plan.run.tally.mass_check)),
            *(sum(run[name] for run in verdict.replaces) if verdict.replaces else None for name in before),
        )
        for plan, verdict in zip(plans, verdicts, strict=True)
    ]
    added = dict.fromkeys((f"{name}_before" for name in before), "Int64")
    columns = ["run", "status", "software", "source_file", *counts, "dropped", "mass_check", *added]
    return pd.DataFrame(rows, columns=columns).astype(added)
