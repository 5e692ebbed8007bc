"""What an upload will do with each run, decided before anything is written."""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

from ionrepo.loaders.formats.base import ResultFile
from ionrepo.loaders.metadata.run_matching import match_runs
from ionrepo.loaders.metadata.terms import Metadata, SheetRow, Terms
from ionrepo.loaders.reading.discovery import Discovery
from ionrepo.loaders.reading.preparation import PreparedRun
from ionrepo.loaders.runs.settings import Settings, Uploader
from ionrepo.loaders.sources.characters import visible
from ionrepo.loaders.store.samples import Run, as_samples, stored_fractions, stored_runs
from ionrepo.schema.connection.session import Connection
from ionrepo.schema.runtime.errors import InputError, listing, warn

READER = 2  # rises with each release that gets more, or other, values out of the same file
# What a replaced run hands on to its successor, unless the upload says otherwise.
_KEPT = (
    *("experiment", "organism_id", "laboratory", "instrument", "condition", "sample", "fraction", "acquired_at"),
    *("software_version", "criteria", "criteria_text", "attributes"),
)


@dataclass(frozen=True)
class Plan:
    name: str
    run: PreparedRun
    stated: dict[str, Any]  # the run's columns that the user gave, or the log did
    defaults: dict[str, Any]  # columns that make no difference to a stored run
    uploader: Uploader
    former_names: tuple[str, ...] = ()  # under which an earlier reader stored the runs of this file

    @property
    def columns(self) -> dict[str, Any]:
        columns = {"name": self.name, "quantity_basis": self.run.quantity_basis} | self.defaults | self.stated
        return columns | {"attributes": self.defaults.get("attributes", {}) | self.stated.get("attributes", {})}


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
            "These run names stand for different content in different files:\n" + first_lines(clashes)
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
    db: Connection,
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
    stored, former = _stored_before(db, runs, prefix)
    kept = {run.name: _kept(stored[run.name]) if run.name in stored else {} for run in runs}
    if lacking := [
        name for name, own in stated.items() if not {"organism_id", "tissue_id"} <= (kept[name] | own).keys()
    ]:
        raise InputError(
            f"{'The sample sheet gives' if rows else 'There is'} no organism or no tissue for: {listing(lacking, 20)}. "
            f"{'Add them to it, or give' if rows else 'Give'} --organism and --tissue for such runs. "
            "Nothing was stored."
        )
    if rows and (absent := [run.name for run in runs if run.name not in rows]):
        warn(f"These runs are not in the sample sheet, and take the options given: {listing(absent, 20)}.")
    plans = []
    for run in runs:
        values = stated[run.name] | {"settings": settings.recorded(run.result.format.software, run.standard)}
        defaults: dict[str, Any] = {"experiment": _default_experiment(run.result), "condition": run.condition}
        logged = {}
        if criteria := found.criteria_for(run.result):
            values["criteria"] = criteria.values
            defaults |= {"instrument": criteria.instrument, "acquired_at": criteria.acquired_at}
            logged = {"software_version": criteria.version, "criteria_text": criteria.text}
        defaults |= kept[run.name] | logged | {"uploaded_by": uploader.name}
        plans.append(Plan(prefix + run.name, run, values, defaults, uploader, former.get(run.name, ())))
    return plans


def _stored_before(
    db: Connection, runs: list[PreparedRun], prefix: str
) -> tuple[dict[str, Run], dict[str, tuple[str, ...]]]:
    """Each run's stored predecessor; and for one that is new in name only, the names that its file had."""
    names, by_file = {prefix + run.name: run.name for run in runs}, defaultdict(list)
    for run in runs:
        by_file[run.source_sha256].append(run.name)
    condition = "name = ANY(%s) OR (source_sha256 = ANY(%s) AND reader < %s AND starts_with(name, %s))"
    found = stored_runs(db, condition, [list(names), list(by_file), READER, prefix])
    stored: dict[str, Run] = {names[old["name"]]: old for old in found if old["name"] in names}
    renamed = defaultdict(list)
    for old in found:  # one that ends with a present name only had another prefix
        if old["name"] not in names and not old["name"].endswith(tuple(by_file[old["source_sha256"]])):
            renamed[old["source_sha256"]].append(old)
    new = {name: own for sha256, own in renamed.items() for name in by_file[sha256] if name not in stored}
    stored |= {name: own[0] for name, own in new.items() if len(own) == 1}
    return stored, {name: tuple(old["name"] for old in own) for name, own in new.items()}


def _kept(stored: Run) -> dict[str, Any]:
    return {name: stored[name] for name in _KEPT if stored[name]} | {"tissue_id": stored["tissue_id"]}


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


def require_summable(db: Connection, plans: list[Plan]) -> None:
    """Raises InputError where these runs would make fractions that cannot be summed."""
    as_samples(
        ({run["name"]: run for run in stored_fractions(db)} | {plan.name: plan.columns for plan in plans}).values()
    )


def first_lines(lines: list[str], most: int = 20) -> str:
    return "\n".join(lines[:most] + [f"  and {len(lines) - most} more"] * (len(lines) > most))
