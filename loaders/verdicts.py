"""Deciding what becomes of each planned run, by comparing it with what is stored. Nothing is written here."""

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from ionrepo.loaders.metadata.design import Run
from ionrepo.loaders.planning import READER, Plan, first_lines
from ionrepo.loaders.store.units import stored_runs
from ionrepo.schema.connection.session import Connection
from ionrepo.schema.runtime.errors import ConflictError
from ionrepo.schema.runtime.messages import option, task

_COMPLETED = (
    "An earlier ionrepo stored these runs without the file's study-wide q-values, the tool's own quantities and "
    "PLGS's search pass, which this upload adds."
)
_OTHER_NAMES = (
    "The measurements are stored already, with other names for their proteins. To store these, repeat the upload "
    f"with {option('replace')}."
)
_READ_BETTER = (
    "An earlier ionrepo stored this file, and this one reads it better. Its measurements stay as they are; to "
    f"store the new reading, repeat the upload with {option('replace')}."
)
_TOOL_DESIGN = (
    "The file gives samples or fractions that the stored runs lack. To take them, repeat the upload with "
    f"{option('replace')}."
)
_SAME_CONTENT = "Some runs have exactly the content of a stored run, which counts that evidence twice."


@dataclass(frozen=True)
class Verdict:
    """What is to become of a run."""

    status: Literal["loaded", "replaced", "unchanged", "duplicate", "empty"]
    replaces: tuple[Run, ...] = ()
    notes: tuple[str, ...] = ()  # warnings for the user, which are not stored
    completes: Run | None = None  # a stored run that lacks what this reading adds

    @property
    def writes(self) -> bool:
        """Whether the run is to be stored."""
        return self.status in ("loaded", "replaced")


class JudgedRun(NamedTuple):
    """A run's plan, with the verdict on it."""

    plan: Plan
    verdict: Verdict


def judge_all(db: Connection, plans: list[Plan], *, replace: bool) -> list[JudgedRun]:
    """Return each plan with its verdict.

    Raises ConflictError if a stored run would be overwritten without `replace`, and ForbiddenError if the uploader may
    not replace it.
    """
    names = [name for plan in plans for name in (plan.name, *plan.former_names)]
    hashes = [plan.run.content_sha256 for plan in plans]
    related = stored_runs(db, "name = ANY(%s) OR content_sha256 = ANY(%s)", [names, hashes])
    stored_by_name = {run["name"]: run for run in related}
    name_by_content = {run["content_sha256"]: run["name"] for run in reversed(related)}  # the earliest wins

    judged = []
    conflicts = []
    for plan in plans:
        try:
            verdict = _judge(plan, stored_by_name, name_by_content.get(plan.run.content_sha256), replace=replace)
        except ConflictError as conflict:
            conflicts.append(conflict.message)
            continue
        judged.append(JudgedRun(plan=plan, verdict=verdict))
        if verdict.writes:
            name_by_content.setdefault(plan.run.content_sha256, plan.name)
    if conflicts:
        raise ConflictError(
            f"Runs of these names are stored already:\n{first_lines(conflicts)}\n"
            f"Overwrite them with {option('replace')}, correct only their metadata with {task('edit')}, or set "
            f"{option('prefix')} if they are other runs."
        )
    return judged


def _judge(plan: Plan, stored_by_name: dict[str, Run], twin: str | None, *, replace: bool) -> Verdict:
    """Return the verdict on one run. `twin` names a run that has the same content, if there is one."""
    if not plan.run.n_precursors:
        note = "No target identification passed the filters, so the run was not stored."
        if plan.name in stored_by_name:
            note += f" The stored run of that name stays as it is; take it out with {task('remove')}."
        return Verdict("empty", notes=(note,))
    if plan.name in stored_by_name:
        return _judge_against(plan, stored_by_name[plan.name], replace=replace)

    if twin and plan.run.result.format.run_from_file_name:  # only the file's name was changed
        return Verdict("duplicate", notes=(f"{plan.name} is stored already as {twin}; it was not loaded.",))
    misnamed = tuple(stored_by_name[name] for name in plan.former_names if name in stored_by_name)
    if misnamed:
        return _replacement(plan, misnamed) if replace else Verdict("unchanged", notes=(_READ_BETTER,))
    return Verdict("loaded", notes=(_SAME_CONTENT,) if twin else ())


def _judge_against(plan: Plan, stored: Run, *, replace: bool) -> Verdict:
    """Return the verdict on a run whose name is stored. Raise ConflictError if they differ, unless it is replaced."""
    run = plan.run
    differences = _differing_columns(plan, stored)
    # Other settings explain other content, so then only they are named.
    has_other_content = stored["content_sha256"] != run.content_sha256 and "settings" not in differences
    is_same_file = stored["source_sha256"] == run.source_sha256
    is_read_better = has_other_content and is_same_file and stored["reader"] < READER
    if has_other_content and not is_read_better:
        differences.insert(0, "content")
    may_rename_proteins = stored["claims_checksum"] != run.claims_checksum and not is_same_file
    lacks_tool_design = any(stored[name] is None and plan.columns.get(name) for name in ("sample", "fraction"))

    if replace and (differences or is_read_better or may_rename_proteins or lacks_tool_design):
        return _replacement(plan, (stored,))
    if differences:
        raise ConflictError(f"  {plan.name} (from {stored['source_file']}) differs in: {', '.join(differences)}")

    notes = []
    is_incomplete = stored["q_source"] is None  # its reader took no study-wide q-values
    if is_incomplete and (run.q_source != "none" or run.has_tool_quantity):
        notes.append(_COMPLETED)
    if is_read_better:
        notes.append(_READ_BETTER)
    if lacks_tool_design:
        notes.append(_TOOL_DESIGN)
    if may_rename_proteins and stored["claims_checksum"] is not None:  # without one, the stored names are not known
        notes.append(_OTHER_NAMES)
    return Verdict("unchanged", notes=tuple(notes), completes=stored if is_incomplete else None)


def _differing_columns(plan: Plan, stored: Run) -> list[str]:
    """Return the names of what the upload states otherwise than the stored run. What it leaves out does not differ."""
    stated = dict(plan.stated)
    for name in ("attributes", "settings"):
        stated[name] = stored[name] | plan.stated.get(name, {})
    if _without_row_numbers(stated.get("channels", {})) == _without_row_numbers(stored["channels"]):
        stated.pop("channels", None)
    # Earlier formats kept a mixture's organisms nowhere, and a sheet's study as a further column.
    if stored["organisms"] is None:
        stated.pop("organisms", None)
    if stated.get("study") in stored["attributes"].values():
        del stated["study"]
    return [name.removesuffix("_id") for name, value in stated.items() if stored[name] != value]


def _without_row_numbers(channels: dict[str, dict[str, Any]]) -> dict[str, dict[str, Any]]:
    return {channel: stated | {"sheet_row": None} for channel, stated in channels.items()}


def _replacement(plan: Plan, replaced: tuple[Run, ...]) -> Verdict:
    """Return the verdict that a run replaces these, with notes on what may be lost by that."""
    for stored in replaced:
        plan.uploader.require_owner(stored["name"], stored["uploaded_by"])
    old = replaced[0]
    new = plan.run
    notes = []
    is_smaller = new.n_precursors < old["n_precursors"] or new.n_fragments < old["n_fragments"]
    if is_smaller and old["name"] == plan.name:
        notes.append(
            "The run is smaller than the one it replaces: it drops "
            f"precursors from {old['n_precursors']:,} to {new.n_precursors:,}, "
            f"fragments from {old['n_fragments']:,} to {new.n_fragments:,}. Is the file cut short?"
        )
    if "fasta_sha256" in old["settings"] and "fasta_sha256" not in plan.stated["settings"]:
        notes.append(
            "The replaced run was grouped by a FASTA, and this one is not. "
            f"Regroup it with {task('refresh', fasta=None)}."
        )
    if "condition" not in plan.stated and new.design.condition not in (None, plan.columns["condition"]):
        notes.append(
            f"The file names another condition than the stored run had, which is kept. Change it with {task('edit')}."
        )
    return Verdict("replaced", replaces=replaced, notes=tuple(notes))
