"""What becomes of each planned run."""

from dataclasses import dataclass
from typing import Any

from ionrepo.loaders.planning import READER, Plan, first_lines
from ionrepo.loaders.store.samples import Run, stored_runs
from ionrepo.schema.connection.session import Connection
from ionrepo.schema.runtime.errors import ConflictError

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
class Verdict:
    status: str  # loaded, replaced, unchanged, duplicate or empty
    replaces: tuple[Run, ...] = ()
    notes: tuple[str, ...] = ()
    completes: Run | None = None  # a stored run that lacks what this reading adds

    @property
    def writes(self) -> bool:
        return self.status in ("loaded", "replaced")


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
            "Runs of these names are stored already:\n" + first_lines(conflicts)
            + "\nUse --replace to overwrite them, `ionrepo edit` to correct only their metadata, or --prefix if they"
            " are other runs."
        )  # fmt: skip
    return verdicts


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
