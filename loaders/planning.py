"""What an upload will do with each run, decided before anything is written."""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

from ionrepo.loaders.formats.base import ResultFile
from ionrepo.loaders.metadata.sheets import match_runs
from ionrepo.loaders.metadata.terms import Metadata, SheetRow, Terms
from ionrepo.loaders.reading.discovery import Discovery
from ionrepo.loaders.reading.preparation import PreparedRun
from ionrepo.loaders.runs.settings import Settings, Uploader
from ionrepo.loaders.sources.characters import visible
from ionrepo.loaders.store.derive_again import Run, as_samples, stored_fractions, stored_runs
from ionrepo.schema.connection.session import Connection
from ionrepo.schema.runtime.errors import ConflictError, InputError, listing, warn

READER = 2  # rises with each release that gets more, or other, values out of the same file
# What a replaced run hands on to its successor, unless the upload says otherwise.
_KEPT = (
    *("experiment", "organism_id", "laboratory", "instrument", "condition", "sample", "fraction", "acquired_at"),
    *("software_version", "criteria", "criteria_text", "attributes"),
)
_COMPLETED = (
    "An earlier ionrepo stored these runs without the file's study-wide q-values, the tool's own quantities and "
    "PLGS's search pass, which this upload adds."
)
_OTHER_NAMES = "The measurements are stored already, with other names for their proteins. --replace stores these."
_READ_BETTER = (
    "An earlier ionrepo stored this file, and this one reads it better. Its measurements stay as they are; to "
    "store the new reading, repeat the upload with --replace."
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


@dataclass(frozen=True)
class Verdict:
    status: str  # loaded, replaced, unchanged, duplicate or empty
    replaces: tuple[Run, ...] = ()
    notes: tuple[str, ...] = ()
    completes: Run | None = None  # a stored run that lacks what this reading adds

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


def judge_all(db: Connection, plans: list[Plan], replace: bool) -> list[Verdict]:
    """Raises ConflictError where a stored run would be overwritten without `replace`."""
    names = [name for plan in plans for name in (plan.name, *plan.former_names)]
    found = stored_runs(
        db, "name = ANY(%s) OR content_sha256 = ANY(%s)", [names, [p.run.content_sha256 for p in plans]]
    )
    stored = {run["name"]: run for run in found}
    twins = {run["content_sha256"]: run["name"] for run in reversed(found)}
    verdicts, conflicts = [], []
    for plan in plans:
        try:
            verdicts.append(verdict := _judge(plan, stored, twins.get(plan.run.content_sha256), replace))
            if verdict.writes:
                twins.setdefault(plan.run.content_sha256, plan.name)
        except ConflictError as conflict:
            conflicts.append(str(conflict))
    if conflicts:
        raise ConflictError(
            "Runs of these names are stored already:\n" + _first(conflicts)
            + "\nUse --replace to overwrite them, `ionrepo edit` to correct only their metadata, or --prefix if they"
            " are other runs."
        )  # fmt: skip
    return verdicts


def require_summable(db: Connection, plans: list[Plan]) -> None:
    """Raises InputError where these runs would make fractions that cannot be summed."""
    as_samples(
        ({run["name"]: run for run in stored_fractions(db)} | {plan.name: plan.columns for plan in plans}).values()
    )


def _judge(plan: Plan, stored: dict[str, dict[str, Any]], twin: str | None, replace: bool) -> Verdict:
    run = plan.run
    if not run.n_precursors:
        stays = " The stored run of that name stays as it is; `ionrepo remove` takes it out." * (plan.name in stored)
        return Verdict(
            "empty", notes=(f"No target identification passed the filters, so the run was not stored.{stays}",)
        )
    if (old := stored.get(plan.name)) is None:
        if twin and run.result.format.run_from_file_name:  # only the file's name was changed
            return Verdict("duplicate", notes=(f"{plan.name} is stored already as {twin}; it was not loaded.",))
        if former := tuple(stored[name] for name in plan.former_names if name in stored):
            return _replacing(plan, former) if replace else Verdict("unchanged", notes=(_READ_BETTER,))
        note = "Some runs have exactly the content of a stored run, which counts that evidence twice."
        return Verdict("loaded", notes=(note,) if twin else ())
    # What the upload does not restate makes no difference.
    stated = plan.stated | {name: old[name] | plan.stated.get(name, {}) for name in ("attributes", "settings")}
    differing = [name.removesuffix("_id") for name, value in stated.items() if old[name] != value]
    is_changed = old["content_sha256"] != run.content_sha256 and "settings" not in differing
    is_same_file = old["source_sha256"] == run.source_sha256
    is_read_better = is_changed and is_same_file and old["reader"] < READER
    if is_changed and not is_read_better:
        differing.insert(0, "content")
    may_rename = old["claims_checksum"] != run.claims_checksum and not is_same_file
    if replace and (differing or is_read_better or may_rename):
        return _replacing(plan, (old,))
    if not differing:
        notes = (_READ_BETTER,) * is_read_better + (_OTHER_NAMES,) * (may_rename and old["claims_checksum"] is not None)
        is_lacking = old["q_source"] is None
        is_gain = is_lacking and (run.q_source != "none" or run.has_own_quantity)
        return Verdict("unchanged", notes=(_COMPLETED,) * is_gain + notes, completes=old if is_lacking else None)
    raise ConflictError(f"  {plan.name} (from {old['source_file']}) differs in: {', '.join(differing)}")


def _replacing(plan: Plan, old: tuple[Run, ...]) -> Verdict:
    run, notes = plan.run, []
    for own in old:
        plan.uploader.require_owner(own["name"], own["uploaded_by"])
    counts = {what: (old[0][f"n_{what}"], getattr(run, f"n_{what}")) for what in ("precursors", "fragments")}
    if old[0]["name"] == plan.name and any(after < before for before, after in counts.values()):
        changes = ", ".join(f"{what} from {before:,} to {after:,}" for what, (before, after) in counts.items())
        notes.append(f"The run is smaller than the one it replaces: it drops {changes}. Is the file cut short?")
    if "fasta_sha256" in old[0]["settings"] and "fasta_sha256" not in plan.stated["settings"]:
        notes.append(
            "The replaced run was grouped by a FASTA, and this one is not. Run `ionrepo refresh --fasta FILE`."
        )
    if "condition" not in plan.stated and run.condition not in (None, plan.columns["condition"]):
        notes.append("The file names another condition than the stored run had, which is kept. `edit` changes it.")
    return Verdict("replaced", old, tuple(notes))


def _first(lines: list[str], most: int = 20) -> str:
    return "\n".join(lines[:most] + [f"  and {len(lines) - most} more"] * (len(lines) > most))
