"""What an upload will do with each run, decided before anything is written."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

from psycopg.rows import dict_row

from ionrepo.loaders.criteria import Criteria
from ionrepo.loaders.preparation import PreparedRun
from ionrepo.schema.errors import ConflictError, InputError, warn
from ionrepo.schema.session import Connection


@dataclass(frozen=True)
class Plan:
    run: PreparedRun
    criteria: Criteria | None
    stated: dict[str, Any]  # the run's columns that the user gave, or the log did
    defaults: dict[str, Any]  # columns that a new run gets, and that make no difference to a stored one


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


def judge(db: Connection, plan: Plan, replace: bool) -> Verdict:
    """Raises ConflictError where a stored run would be overwritten without `replace`."""
    run = plan.run
    if not run.n_precursors:
        return Verdict("empty")
    with db.cursor(row_factory=dict_row) as cursor:
        stored = cursor.execute("SELECT * FROM run WHERE name = %s", [run.name]).fetchone()
        twin = cursor.execute(
            "SELECT name FROM run WHERE content_sha256 = %s AND name <> %s ORDER BY id LIMIT 1",
            [run.content_sha256, run.name],
        ).fetchone()
    if stored is None:
        if twin and run.result.format.run_from_file_name:  # only the file's name was changed
            return Verdict("duplicate", note=f"{run.name} is stored already as {twin['name']}; it was not loaded.")
        note = "Some runs have exactly the content of a stored run, which counts that evidence twice."
        return Verdict("loaded", note=note if twin else None)
    differing = [name.removesuffix("_id") for name, value in plan.stated.items() if stored[name] != value]
    if stored["content_sha256"] != run.content_sha256 and "settings" not in differing:
        differing.insert(0, "content")
    if not differing:
        return Verdict("unchanged", stored["id"])
    if replace:
        return Verdict("replaced", stored["id"])
    raise ConflictError(f"  {run.name} (from {stored['source_file']}) differs in: {', '.join(differing)}")


def judge_all(db: Connection, plans: list[Plan], replace: bool) -> list[Verdict]:
    verdicts, conflicts = [], []
    for plan in plans:
        try:
            verdicts.append(judge(db, plan, replace))
        except ConflictError as conflict:
            conflicts.append(str(conflict))
    if conflicts:
        raise ConflictError(
            "Runs of these names are stored already:\n" + _first(conflicts)
            + "\nUse --replace to overwrite them, or --prefix if they are other runs."
        )  # fmt: skip
    return verdicts


def _first(lines: list[str], most: int = 20) -> str:
    return "\n".join(lines[:most] + [f"  and {len(lines) - most} more"] * (len(lines) > most))
