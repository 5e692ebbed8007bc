"""An upload from start to end: find the files, read them all, plan, then store run by run."""

import tempfile
from collections import defaultdict
from dataclasses import dataclass, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd
from psycopg.types.json import Jsonb

from ionrepo.loaders import alignment, storage
from ionrepo.loaders.dictionaries import Dictionaries
from ionrepo.loaders.discovery import Discovery, ResultFile, discover
from ionrepo.loaders.metadata import Metadata, Terms
from ionrepo.loaders.planning import Plan, Verdict, judge_all, one_file_per_run
from ionrepo.loaders.preparation import PreparedRun, prepare
from ionrepo.loaders.settings import Progress, Settings
from ionrepo.schema.errors import InputError, listing, warn
from ionrepo.schema.session import Connection, writing
from ionrepo.science.chromatography import criteria_flags

_DRY_RUN_STATUS = {"loaded": "would load", "replaced": "would replace"}


@dataclass(frozen=True)
class Request:
    paths: list[Path]
    metadata: Metadata
    settings: Settings
    prefix: str = ""
    replace: bool = False
    dry_run: bool = False


def upload(db: Connection, request: Request, progress: Progress) -> pd.DataFrame:
    """A row per run, saying what became of it."""
    terms = Terms(db)
    terms.columns(request.metadata)  # a mistyped tissue is reported before the files are read
    _require_origin(request.metadata)
    with tempfile.TemporaryDirectory(prefix="ionrepo-", ignore_cleanup_errors=True) as folder:
        found = discover(request.paths, Path(folder))
        if found.passed_over:
            warn(f"Passed over, as they hold no search results: {listing(s.name for s in found.passed_over)}.")
        runs = one_file_per_run(_read_all(found.results, request, Path(folder), progress))
        _require_something(runs, request.settings)
        plans = [_plan(run, found, request, terms) for run in runs]
        verdicts = judge_all(db, plans, request.replace)
        notes = [list(plan.run.warnings) for plan in plans]
        if not request.dry_run:
            keys = Dictionaries(db)
            for done, plan in enumerate(plans):
                progress(f"Storing {plan.run.name}", done, len(plans))
                with writing(db):
                    # Again, now under the lock: another upload may have stored the run meanwhile.
                    (verdicts[done],) = judge_all(db, [plan], request.replace)
                    if verdicts[done].writes:
                        terms.store_unlisted()
                        notes[done] = _store(db, keys, plan, verdicts[done])
                if done & (done + 1) == 0:  # at each doubling, so that plans follow the tables' growth
                    storage.update_statistics(db)
            storage.update_statistics(db)
    _warn_once_each(plans, verdicts, notes)
    return _summary(plans, verdicts, request.dry_run)


def _require_origin(metadata: Metadata) -> None:
    if missing := [f"--{name}" for name in ("organism", "tissue") if name not in metadata.said()]:
        raise InputError(
            f"An upload needs {' and '.join(missing)}, as in --organism mouse --tissue liver. "
            "--tissue unknown is allowed."
        )


def _read_all(results: list[ResultFile], request: Request, scratch: Path, progress: Progress) -> list[PreparedRun]:
    runs, problems = [], []
    for done, result in enumerate(results):

        def report(detail: str, done: int = done, name: str = result.source.name) -> None:
            progress(f"Reading {name}: {detail}", done, len(results))

        try:
            runs += prepare(result, request.settings, scratch, report)
        except InputError as error:
            problems.append(str(error))
    if problems:
        raise InputError("\n".join([*problems[:20], "Nothing was stored."]))
    return [replace(run, name=request.prefix + run.name) for run in runs]


def _require_something(runs: list[PreparedRun], settings: Settings) -> None:
    if not any(run.n_precursors for run in runs):
        reasons = sorted({reason for run in runs for reason in run.dropped}) or ["only decoys"]
        raise InputError(f"No target identification is left to store. Rows were dropped for: {listing(reasons)}.")
    if settings.standard and not any(run.has_standard for run in runs):
        raise InputError(
            f"The standard {settings.standard.accession} has no amount in any of these runs. "
            "Give its accession as the results spell it."
        )


def _plan(run: PreparedRun, found: Discovery, request: Request, terms: Terms) -> Plan:
    source, criteria = run.result.source, found.criteria_for(run.result)
    stated = terms.columns(request.metadata) | {"settings": request.settings.recorded(run.result.format.software)}
    defaults: dict[str, Any] = {"experiment": source.collection or _experiment_of_file(run.result)}
    if criteria:
        stated["criteria"] = criteria.values
        defaults |= {"instrument": criteria.instrument, "acquired_at": criteria.acquired_at}
        defaults |= {"software_version": criteria.version, "criteria_text": criteria.text}
    return Plan(run, criteria, stated, defaults)


def _experiment_of_file(result: ResultFile) -> str:
    """A tool's default file name says nothing, but its folder's name usually does."""
    is_generic = result.own_name.casefold() in ("report", "diann_report", "msms")
    return (result.source.path.resolve().parent.name if is_generic else "") or result.own_name


def _store(db: Connection, keys: Dictionaries, plan: Plan, verdict: Verdict) -> list[str]:
    run, kind, content = plan.run, plan.run.result.format, plan.run.content()
    if verdict.stored_id is not None:
        storage.delete_runs(db, [verdict.stored_id])
    fit = alignment.align_new_run(db, keys, content.peptide_times)
    warnings = run.warnings + alignment.alignment_warnings(fit, len(content.peptide_times))
    flags = criteria_flags(plan.stated.get("criteria", {}))
    row = {
        "name": run.name,
        "software": kind.software,
        "acquisition": kind.acquisition,
        "quantity_basis": run.quantity_basis,
        "mobility_unit": kind.mobility_unit if run.has_mobility else None,
        "source_file": run.result.source.name,
        "source_sha256": run.source_sha256,
        "content_sha256": run.content_sha256,
        "ionrepo_version": version("ionrepo"),
        "attributes": {},
        "criteria": {},
        "dropped": run.dropped,
        "warnings": Jsonb(warnings),
        "n_precursors": run.n_precursors,
        "n_fragments": run.n_fragments,
    }
    run_id = storage.insert_row(db, "run", row | plan.defaults | plan.stated, "id")
    storage.write_measurements(db, keys, run_id, content.measurements)
    storage.write_quantities(db, keys, run_id, content.quantities)
    storage.insert_row(db, "chromatography", {"run_id": run_id, **content.chromatography, "flags": flags})
    alignment.write_alignment(db, run_id, fit)
    return warnings + [f"Search criteria: {flag}." for flag in flags]


def _warn_once_each(plans: list[Plan], verdicts: list[Verdict], notes: list[list[str]]) -> None:
    runs_by_note = defaultdict(list)
    for plan, verdict, own in zip(plans, verdicts, notes, strict=True):
        if verdict.status == "empty":
            own = ["No target identification passed the filters, so the run was not stored."]
        elif not verdict.writes:
            own = []
        for note in filter(None, [*own, verdict.note]):
            runs_by_note[note].append(plan.run.name)
    for note, names in runs_by_note.items():
        warn(note if len(names) == len(plans) else f"{listing(names, 3)}: {note}")


def _summary(plans: list[Plan], verdicts: list[Verdict], is_dry_run: bool) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "run": plan.run.name,
            "status": _DRY_RUN_STATUS.get(verdict.status, verdict.status) if is_dry_run else verdict.status,
            "software": plan.run.result.format.software,
            "source_file": plan.run.result.source.name,
            **{name: getattr(plan.run, name) for name in ("n_precursors", "n_fragments", "n_proteins", "n_decoys")},
            "dropped": plan.run.dropped,
        }
        for plan, verdict in zip(plans, verdicts, strict=True)
    )
