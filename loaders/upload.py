"""An upload from start to end: find the files, read them all, plan and judge each run, then store batch by batch.

Nothing is written until every run has been judged, so a refusal loses nothing.
"""

from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from ionrepo.loaders.formats.base import Format
from ionrepo.loaders.libraries.load import load_libraries
from ionrepo.loaders.metadata.sheets import read_sheet, read_sheet_file
from ionrepo.loaders.metadata.terms import Metadata, Terms
from ionrepo.loaders.planning import READER, Plan, SheetsByScope, make_plans, one_file_per_run, require_summable
from ionrepo.loaders.reading.discovery import Discovery, discover
from ionrepo.loaders.reading.files import ReadBatch, Reading, read_all
from ionrepo.loaders.reading.preparation import PreparedRun
from ionrepo.loaders.reference.load import store_proteome
from ionrepo.loaders.reference.sequences import locate_new_peptides, warn_of_other_accessions
from ionrepo.loaders.runs.identity import warn_of_masses
from ionrepo.loaders.runs.settings import Settings, Standard, Uploader
from ionrepo.loaders.saving import Outcome, complete_earlier_runs, save
from ionrepo.loaders.sources.characters import refuse_controls
from ionrepo.loaders.store.keys import delete_unused_names
from ionrepo.loaders.store.profiles import update_profiles
from ionrepo.loaders.store.q_values import outdated_studies, update_studies
from ionrepo.loaders.store.rows import update_statistics
from ionrepo.loaders.store.units import stored_runs
from ionrepo.loaders.verdicts import JudgedRun, judge_all
from ionrepo.schema.connection.session import Connection, column, writing
from ionrepo.schema.runtime.errors import InputError, listing, warn
from ionrepo.schema.runtime.files import scratch_folder
from ionrepo.schema.runtime.messages import option
from ionrepo.schema.runtime.workers import Progress, Workers, workers_for

_DRY_RUN_STATUS = {"loaded": "would load", "replaced": "would replace"}
_SUMMARY_COLUMNS = [
    "run",
    "status",
    "software",
    "source_file",
    "n_precursors",
    "n_fragments",
    "n_proteins",
    "n_decoys",
    "dropped",
    "mass_check",
    "n_precursors_before",
    "n_fragments_before",
]


@dataclass(frozen=True)
class Request:
    """What is to be uploaded, and how. `Repository.upload` explains the options."""

    paths: list[Path]
    metadata: Metadata
    settings: Settings
    uploader: Uploader
    samples: Path | None = None  # a sample sheet
    mapped_format: Format | None = None  # the plain format, under the user's names for its columns
    is_library: bool = False
    prefix: str = ""
    replace: bool = False
    dry_run: bool = False
    jobs: int | None = None
    scheduler: str | None = None


def upload(db: Connection, request: Request, progress: Progress) -> pd.DataFrame:
    """Carry out an upload, and return a row per run that says what became of it.

    The columns are _SUMMARY_COLUMNS, whose last two count what a run has replaced. For libraries, the table is that of
    `load_libraries`.
    """
    refuse_controls(request.prefix, "prefix")
    terms = Terms(db)
    terms.columns(request.metadata)  # so that a mistyped tissue is reported before the files are read
    with scratch_folder() as scratch:
        discovery = discover(request.paths, scratch, request.mapped_format, libraries=request.is_library)
        if discovery.passed_over:
            wanted = "library" if request.is_library else "search results"
            warn(f"Passed over, as they hold no {wanted}: {listing(source.name for source in discovery.passed_over)}.")
        if request.is_library:
            return load_libraries(
                db,
                discovery.libraries,
                request.metadata,
                request.settings,
                scratch,
                progress,
                replace=request.replace,
                dry_run=request.dry_run,
            )
        return _upload_runs(db, request, discovery, terms, scratch, progress)


def _upload_runs(
    db: Connection, request: Request, discovery: Discovery, terms: Terms, scratch: Path, progress: Progress
) -> pd.DataFrame:
    sheets = _read_sheets(request, discovery, scratch)
    if not (sheets or request.replace):
        _require_organism_and_tissue(request.metadata)
    settings = replace(request.settings, stored_standards=_stored_standards(db, request.prefix))
    with workers_for(request.jobs, request.scheduler) as workers:
        reading = read_all(discovery.results, settings, scratch, progress, workers)
        if not request.replace:
            _excuse_stored_files(db, reading)
        reading.require_all()
        runs = one_file_per_run(reading.runs)
        _require_usable(runs, settings)

        plans = make_plans(
            db,
            runs,
            discovery=discovery,
            sheets=sheets,
            options=request.metadata,
            settings=settings,
            prefix=request.prefix,
            terms=terms,
            uploader=request.uploader,
        )
        judged = judge_all(db, plans, replace=request.replace)
        require_summable(db, [plan for plan, verdict in judged if verdict.writes])

        outcomes = {
            plan.name: Outcome(verdict=verdict, warnings=plan.run.tally.warnings if verdict.writes else [])
            for plan, verdict in judged
        }
        if not request.dry_run:
            outcomes |= _store(db, request, judged, reading.batches, terms, progress, workers)
    _warn_once_each(plans, outcomes)
    return _summary(plans, outcomes, is_dry_run=request.dry_run)


def _read_sheets(request: Request, discovery: Discovery, scratch: Path) -> SheetsByScope:
    """Return the rows of the sheet that the user named, or else of those that lie among the files."""
    if request.samples:
        return {None: read_sheet_file(request.samples, scratch)}
    sheets: SheetsByScope = defaultdict(list)
    for source, table in discovery.sheets.items():
        sheets[source.scope] += read_sheet(table)
    return sheets


def _require_organism_and_tissue(options: Metadata) -> None:
    missing = [option(name) for name in ("organism", "tissue") if name not in options.stated()]
    if missing:
        raise InputError(
            f"An upload needs {' and '.join(missing)}, or a sample sheet in {option('samples')}. "
            "Names such as 'mouse' and 'liver' will do, and the tissue may be 'unknown'."
        )


def _stored_standards(db: Connection, prefix: str) -> dict[str, Standard]:
    """Return the standards of the stored runs with this prefix, by their names without it."""
    runs = stored_runs(db, "settings ? 'standard' AND starts_with(name, %s)", [prefix])
    return {run["name"].removeprefix(prefix): standard for run in runs if (standard := Standard.of_run(run))}


def _excuse_stored_files(db: Connection, reading: Reading) -> None:
    """Take the refused files that an earlier reader stored out of the reading, so that it can go on without them."""
    if not reading.refusals:
        return
    stored_hashes = set(column(db, "SELECT source_sha256 FROM run WHERE reader < %s", [READER]))
    if not stored_hashes:
        return
    for source, problem in list(reading.refusals.items()):
        if source.sha256() in stored_hashes:
            warn(
                f"An earlier ionrepo stored {source.name}, which would now be refused, so its runs may be wrong. They "
                f"stay as they are; correct the file, and upload it with {option('replace')}. {problem}"
            )
            del reading.refusals[source]
            reading.runs = [run for run in reading.runs if run.result.source != source]


def _require_usable(runs: list[PreparedRun], settings: Settings) -> None:
    """Raise an InputError if none of the runs has a target, or the standard, or a peptide of the FASTA."""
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


def _store(
    db: Connection,
    request: Request,
    judged: list[JudgedRun],
    batches: list[ReadBatch],
    terms: Terms,
    progress: Progress,
    workers: Workers,
) -> dict[str, Outcome]:
    """Write what the verdicts say, and bring all that depends on it up to date. Return the written runs' outcomes."""
    if request.settings.proteome:
        store_proteome(db, request.settings.proteome)
    to_write = [run for run in judged if run.verdict.writes]
    outcomes = {}
    if to_write:
        terms.store_unlisted()
        outcomes = save(db, to_write, batches, progress, workers, replace=request.replace)
    complete_earlier_runs(db, judged, batches, workers)
    _update_studies_and_proteins(db, has_replaced=any(run.verdict.replaces for run in to_write))
    update_statistics(db)
    update_profiles(db, workers, progress)
    warn_of_other_accessions(db, [run.plan.name for run in to_write])
    return outcomes


def _update_studies_and_proteins(db: Connection, *, has_replaced: bool) -> None:
    """Update q-values, proteins' names and peptides' positions. The write lock is taken only if any may be due."""
    any_sequence = "SELECT 1 FROM protein WHERE sequence IS NOT NULL LIMIT 1"
    if has_replaced or outdated_studies(db) or column(db, any_sequence):
        with writing(db):
            update_studies(db)
            if has_replaced:
                delete_unused_names(db)
            locate_new_peptides(db)


def _warn_once_each(plans: list[Plan], outcomes: dict[str, Outcome]) -> None:
    """Give each distinct warning once, with the names of its runs unless it holds for all."""
    runs_by_message = defaultdict(list)
    mass_findings: Counter[str] = Counter()
    for plan in plans:
        verdict, warnings = outcomes[plan.name]
        if verdict.writes:
            mass_findings.update(plan.run.tally.mass_check)
        for message in (*warnings, *verdict.notes):
            runs_by_message[message].append(plan.name)
    for message, names in runs_by_message.items():
        warn(message if len(names) == len(plans) else f"{listing(names, 3)}: {message}")
    warn_of_masses(mass_findings)


def _summary(plans: list[Plan], outcomes: dict[str, Outcome], *, is_dry_run: bool) -> pd.DataFrame:
    rows = []
    for plan in plans:
        run = plan.run
        verdict = outcomes[plan.name].verdict
        replaced = verdict.replaces
        rows.append(
            {
                "run": plan.name,
                "status": _DRY_RUN_STATUS.get(verdict.status, verdict.status) if is_dry_run else verdict.status,
                "software": run.result.format.software,
                "source_file": run.result.source.name,
                "n_precursors": run.n_precursors,
                "n_fragments": run.n_fragments,
                "n_proteins": run.n_proteins,
                "n_decoys": run.n_decoys,
                "dropped": dict(run.tally.dropped),
                "mass_check": dict(run.tally.mass_check),
                "n_precursors_before": sum(old["n_precursors"] for old in replaced) if replaced else None,
                "n_fragments_before": sum(old["n_fragments"] for old in replaced) if replaced else None,
            }
        )
    summary = pd.DataFrame(rows, columns=_SUMMARY_COLUMNS)
    return summary.astype({"n_precursors_before": "Int64", "n_fragments_before": "Int64"})
