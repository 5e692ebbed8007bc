"""What an upload will do with each run, decided before anything is written."""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

from psycopg.rows import dict_row

from ionrepo.loaders.characters import visible
from ionrepo.loaders.discovery import Discovery
from ionrepo.loaders.formats.base import ResultFile
from ionrepo.loaders.fractions import fractionated_samples, stored_fractions
from ionrepo.loaders.metadata import Metadata, SheetRow, Terms
from ionrepo.loaders.preparation import PreparedRun
from ionrepo.loaders.samples import match_runs
from ionrepo.loaders.settings import Settings, Uploader
from ionrepo.schema.errors import ConflictError, InputError, listing, warn
from ionrepo.schema.session import Connection


@dataclass(frozen=True)
class Plan:
    name: str
    run: PreparedRun
    stated: dict[str, Any]  # the run's columns that the user gave, or the log did
    defaults: dict[str, Any]  # columns that a new run gets, and that make no difference to a stored one
    uploader: Uploader

    @property
    def columns(self) -> dict[str, Any]:
        return {"name": self.name, "quantity_basis": self.run.quantity_basis} | self.defaults | self.stated


@dataclass(frozen=True)
class Verdict:
    status: str  # loaded, replaced, unchanged, duplicate or empty
    stored_id: int | None = None
    note: str | None = None

    @property
    def writes(self) -> bool:
        return self.status in ("loaded", "replaced")


def one_file_per_run(runs: list[PreparedRun]) -> list[PreparedRun]:
    """Tools write several files for one search. Where one of them holds more, it is the one to load."""
    by_name = defaultdict(list)
    for run in runs:
        by_name[run.name].append(run)
    chosen, clashes = [], []
    passed_over: dict[str, str] = {}
    for name, candidates in by_name.items():
        best = max(candidates, key=_richness)
        others = [run for run in candidates if run.content_sha256 != best.content_sha256]
        if all(_is_lesser_view(run, best) for run in others):
            chosen.append(best)
            passed_over |= {run.result.source.label: best.result.source.label for run in others}
        else:
            clashes.append(f"  {name}: {', '.join(run.result.source.label for run in candidates)}")
    if clashes:
        raise InputError(
            "These run names stand for different content in different files:\n" + _first(clashes)
            + "\nUpload one of the files, or upload them apart, each with a --prefix of its own."
        )  # fmt: skip
    for lesser, better in passed_over.items():
        warn(f"{lesser} is passed over for {better}, which has the same runs.")
    return chosen


def _richness(run: PreparedRun) -> tuple[bool, bool, bool, bool]:
    name = run.result.source.name.lower()
    return "first-pass" not in name, run.n_fragments > 0, run.quantity_basis == "fragment_sum", ".parquet" in name


def _is_lesser_view(run: PreparedRun, best: PreparedRun) -> bool:
    own, other = (r.result.own_name.removesuffix("-first-pass") for r in (run, best))
    is_same_search = run.result.format is best.result.format and own == other
    return is_same_search and run.result.source.folder == best.result.source.folder and _richness(run) < _richness(best)


def make_plans(
    runs: list[PreparedRun],
    found: Discovery,
    sheets: dict[str | None, list[SheetRow]],
    metadata: Metadata,
    settings: Settings,
    prefix: str,
    terms: Terms,
    uploader: Uploader,
) -> list[Plan]:
    rows = _sheet_row_of_each(runs, sheets)
    stated = {run.name: terms.for_run(metadata, rows.get(run.name)) for run in runs}
    if lacking := [name for name, values in stated.items() if not {"organism_id", "tissue_id"} <= values.keys()]:
        raise InputError(
            f"The sample sheet gives no organism or no tissue for: {listing(lacking, 20)}. Add them to it, or give "
            "--organism and --tissue for such runs. Nothing was stored."
        )
    if rows and (absent := [run.name for run in runs if run.name not in rows]):
        warn(f"These runs are not in the sample sheet, and take the options given: {listing(absent, 20)}.")
    plans = []
    for run in runs:
        values = stated[run.name] | {"settings": settings.recorded(run.result.format.software, run.standard)}
        defaults: dict[str, Any] = {"experiment": _default_experiment(run.result), "condition": run.condition}
        if criteria := found.criteria_for(run.result):
            values["criteria"] = criteria.values
            defaults |= {"instrument": criteria.instrument, "acquired_at": criteria.acquired_at}
            defaults |= {"software_version": criteria.version, "criteria_text": criteria.text}
        plans.append(Plan(prefix + run.name, run, values, defaults | {"uploaded_by": uploader.name}, uploader))
    return plans


def _sheet_row_of_each(runs: list[PreparedRun], sheets: dict[str | None, list[SheetRow]]) -> dict[str, SheetRow]:
    """A sheet speaks for the zip or folder that it lies in. The innermost wins, and a named one over all."""
    rows: dict[str, SheetRow] = {}
    for scope in sorted(sheets, key=lambda scope: math.inf if scope is None else len(scope)):
        names = [run.name for run in runs if scope is None or scope in run.result.source.scopes]
        matched, unused = match_runs(names, sheets[scope])
        rows |= matched
        if unused:
            warn(f"These rows of the sample sheet match no run: {listing((row.run for row in unused), 20)}.")
    return rows


def _default_experiment(result: ResultFile) -> str:
    """A tool's default file name says nothing, but its folder's name usually does."""
    is_generic = result.own_name.casefold() in ("report", "diann_report", "msms")
    folder = visible(result.source.path.resolve().parent.name) if is_generic else None
    return result.source.collection or folder or result.own_name


def judge(db: Connection, plan: Plan, replace: bool) -> Verdict:
    """Raises ConflictError where a stored run would be overwritten without `replace`."""
    run = plan.run
    if not run.n_precursors:
        return Verdict("empty")
    with db.cursor(row_factory=dict_row) as cursor:
        stored = cursor.execute("SELECT * FROM run WHERE name = %s", [plan.name]).fetchone()
        twin = cursor.execute(
            "SELECT name FROM run WHERE content_sha256 = %s AND name <> %s ORDER BY id LIMIT 1",
            [run.content_sha256, plan.name],
        ).fetchone()
    if stored is None:
        if twin and run.result.format.run_from_file_name:  # only the file's name was changed
            return Verdict("duplicate", note=f"{plan.name} is stored already as {twin['name']}; it was not loaded.")
        note = "Some runs have exactly the content of a stored run, which counts that evidence twice."
        return Verdict("loaded", note=note if twin else None)
    differing = [name.removesuffix("_id") for name, value in plan.stated.items() if stored[name] != value]
    if stored["content_sha256"] != run.content_sha256 and "settings" not in differing:
        differing.insert(0, "content")
    if not differing:
        return Verdict("unchanged", stored["id"])
    if replace:
        plan.uploader.require_owner(plan.name, stored["uploaded_by"])
        return Verdict("replaced", stored["id"])
    raise ConflictError(f"  {plan.name} (from {stored['source_file']}) differs in: {', '.join(differing)}")


def judge_all(db: Connection, plans: list[Plan], replace: bool, *, check_fractions: bool = True) -> list[Verdict]:
    verdicts, conflicts = [], []
    for plan in plans:
        try:
            verdicts.append(judge(db, plan, replace))
        except ConflictError as conflict:
            conflicts.append(str(conflict))
    if conflicts:
        raise ConflictError(
            "Runs of these names are stored already:\n" + _first(conflicts)
            + "\nUse --replace to overwrite them, `ionrepo edit` to correct only their metadata, or --prefix if they"
            " are other runs."
        )  # fmt: skip
    if check_fractions:
        new = {plan.name: plan.columns for plan, verdict in zip(plans, verdicts, strict=True) if verdict.writes}
        fractionated_samples(({run["name"]: run for run in stored_fractions(db)} | new).values())
    return verdicts


def _first(lines: list[str], most: int = 20) -> str:
    return "\n".join(lines[:most] + [f"  and {len(lines) - most} more"] * (len(lines) > most))
