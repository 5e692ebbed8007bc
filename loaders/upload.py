"""An upload from start to end: find the files, read them all, plan and judge each run, then store batch by batch.

Nothing is written until every run has been judged, so a refusal loses nothing.
"""

from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from ionrepo.loaders.formats.base import Format
from ionrepo.loaders.libraries.load import load_libraries
from ionrepo.loaders.metadata.design import Design
from ionrepo.loaders.metadata.terms import Metadata, Terms
from ionrepo.loaders.planning import READER, Plan, Planner, has_default_name, one_file_per_run, with_sound_designs
from ionrepo.loaders.reading.discovery import Discovery, discover
from ionrepo.loaders.reading.files import ReadBatch, Reading, read_all
from ionrepo.loaders.reading.preparation import PreparedRun
from ionrepo.loaders.rebuild import Rebuilding
from ionrepo.loaders.reference.load import store_proteome
from ionrepo.loaders.reference.sequences import warn_of_other_accessions
from ionrepo.loaders.runs.identity import warn_of_masses
from ionrepo.loaders.runs.settings import Settings, Standard, Uploader
from ionrepo.loaders.saving import Outcome, complete_earlier_runs, save
from ionrepo.loaders.sheet_matching import match_sheets, read_sheets
from ionrepo.loaders.sources.characters import refuse_controls
from ionrepo.loaders.store.rows import update_statistics
from ionrepo.loaders.store.units import stored_runs
from ionrepo.loaders.study_choice import choosing
from ionrepo.loaders.verdicts import JudgedRun, judge_all
from ionrepo.schema.connection.session import Connection, column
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
    "study",
    "design",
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
    is_watched: bool = False  # the files have arrived in a watched folder
    jobs: int | None = None
    scheduler: str | None = None


def upload(db: Connection, request: Request, progress: Progress) -> pd.DataFrame:
    """Carry out an upload, and return a row per run that says what became of it.

    The columns are _SUMMARY_COLUMNS, where those named `_before` count what a run has replaced, and `design` is that
    of its whole study. For libraries, the table is that of `load_libraries`.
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
            return _upload_libraries(db, request, discovery, scratch, progress)
        return _upload_runs(db, request, discovery, terms, scratch, progress)


def _upload_runs(
    db: Connection, request: Request, discovery: Discovery, terms: Terms, scratch: Path, progress: Progress
) -> pd.DataFrame:
    sheets = read_sheets(request.samples, discovery, scratch)
    if not (sheets or request.replace):
        _require_organism_and_tissue(request.metadata)
    settings = replace(request.settings, stored_standards=_stored_standards(db, request.prefix))
    with workers_for(request.jobs, request.scheduler) as workers, choosing(db) as chooser:
        reading = read_all(discovery.results, settings, scratch, progress, workers)
        if not request.replace:
            _excuse_stored_files(db, reading)
        reading.require_all()
        runs = one_file_per_run(reading.runs)
        _require_usable(runs, settings)

        planner = Planner(
            db=db,
            discovery=discovery,
            sheets=match_sheets(db, sheets, runs, request.prefix),
            options=request.metadata,
            settings=settings,
            prefix=request.prefix,
            terms=terms,
            uploader=request.uploader,
            chooser=chooser,
            folder=_common_folder(request, runs),
        )
        plans = planner.plans(runs)
        judged, designs = _checked_for_design(db, judge_all(db, plans, replace=request.replace))

        outcomes = {
            plan.name: Outcome(verdict=verdict, warnings=plan.run.tally.warnings if verdict.writes else [])
            for plan, verdict in judged
        }
        if not request.dry_run:
            outcomes |= _store(db, request, judged, reading.batches, terms, progress, workers)
    _warn_once_each(plans, outcomes)
    stored_designs = db.execute(
        "SELECT name, design FROM study WHERE name = ANY(%s)", [[plan.study.name for plan in plans]]
    )
    in_words = dict(stored_designs.fetchall()) | {study: design.in_words() for study, design in designs.items()}
    return _summary(plans, outcomes, in_words, is_dry_run=request.dry_run)


def _upload_libraries(
    db: Connection, request: Request, discovery: Discovery, scratch: Path, progress: Progress
) -> pd.DataFrame:
    return load_libraries(
        db,
        discovery.libraries,
        request.metadata,
        request.settings,
        scratch,
        progress,
        replace=request.replace,
        dry_run=request.dry_run,
        rebuild=Rebuilding(db, progress=progress).run,
    )


def _common_folder(request: Request, runs: list[PreparedRun]) -> Path | None:
    """Return the folder that stands for the runs' study, so that later runs from it join them; or None.

    That is a folder that was given as a whole, or whose only result has a tool's default name. In a watched folder, the
    files with one run each belong together, whereas a report of several runs is a study by itself.
    """
    if len(request.paths) == 1 and request.paths[0].is_dir():
        return request.paths[0].resolve()
    files = {run.result.source.path for run in runs}
    if len(files) != 1:
        return None
    result = runs[0].result
    is_whole_folder = has_default_name(result) and not result.source.member
    return files.pop().resolve().parent if is_whole_folder or (request.is_watched and len(runs) == 1) else None


def _checked_for_design(db: Connection, judged: list[JudgedRun]) -> tuple[list[JudgedRun], dict[str, Design]]:
    """Return the runs as `with_sound_designs` leaves their plans, and the designs of the studies that will change."""
    to_write = [plan for plan, verdict in judged if verdict.writes]
    replaced_ids = [stored["id"] for _, verdict in judged for stored in verdict.replaces]
    sound_plans, designs = with_sound_designs(db, to_write, replaced_ids)
    plan_of_name = {plan.name: plan for plan in sound_plans}
    return [run._replace(plan=plan_of_name.get(run.plan.name, run.plan)) for run in judged], designs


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
    update_statistics(db)
    Rebuilding(db, workers=workers, progress=progress).run()
    warn_of_other_accessions(db, [run.plan.name for run in to_write])
    return outcomes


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


def _summary(
    plans: list[Plan], outcomes: dict[str, Outcome], designs: dict[str, str], *, is_dry_run: bool
) -> pd.DataFrame:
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
                "study": plan.study.name,
                "design": designs.get(plan.study.name),
            }
        )
    summary = pd.DataFrame(rows, columns=_SUMMARY_COLUMNS)
    return summary.astype({"n_precursors_before": "Int64", "n_fragments_before": "Int64"})
