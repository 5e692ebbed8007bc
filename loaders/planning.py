"""Planning an upload: the name and the metadata that each run is to be stored with. Nothing is written here."""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import Any, NamedTuple

from ionrepo.loaders.formats.base import ResultFile
from ionrepo.loaders.metadata.run_matching import match_runs
from ionrepo.loaders.metadata.terms import Metadata, SheetRow, Terms
from ionrepo.loaders.reading.discovery import Discovery
from ionrepo.loaders.reading.preparation import PreparedRun
from ionrepo.loaders.runs.settings import Settings, Uploader
from ionrepo.loaders.sources.characters import visible
from ionrepo.loaders.store.units import Run, as_units, stored_fractions, stored_runs
from ionrepo.schema.connection.session import Connection
from ionrepo.schema.runtime.errors import InputError, listing, warn
from ionrepo.schema.runtime.messages import advice, option

# The version of the readers, which each run records. It rises with each release that gets more, or other, values out of
# the same file.
READER = 2

# What a replaced run hands on to its successor, unless the upload says otherwise. It hands on its tissue too.
_INHERITED_COLUMNS = (
    "experiment",
    "organism_id",
    "laboratory",
    "instrument",
    "condition",
    "sample",
    "fraction",
    "acquired_at",
    "software_version",
    "criteria",
    "criteria_text",
    "attributes",
)
_DEFAULT_FILE_NAMES = ("report", "diann_report", "msms")
_MAX_LISTED = 20

# The rows of sample sheets, by the zip or folder that they speak for. Under None are those that speak for all.
SheetsByScope = dict[str | None, list[SheetRow]]


class UnusedSheetRows(str):
    """The warning that rows of a sample sheet match no run. Its type tells it from the other warnings."""


@dataclass(frozen=True)
class Plan:
    """A run that has been read, with the columns that it is to have in the run table."""

    name: str  # with the upload's prefix
    run: PreparedRun
    stated: dict[str, Any]  # the columns that the user gave, or the search's log did. A stored run must agree in them
    defaults: dict[str, Any]  # the columns for what is not stated. A stored run may differ in them
    uploader: Uploader
    former_names: tuple[str, ...] = ()  # under which an earlier reader stored the runs of its file

    @property
    def columns(self) -> dict[str, Any]:
        """The stated columns, over the defaults. Their further columns are merged."""
        columns = {"name": self.name, "quantity_basis": self.run.quantity_basis} | self.defaults | self.stated
        columns["attributes"] = self.defaults.get("attributes", {}) | self.stated.get("attributes", {})
        return columns


class _Richness(NamedTuple):
    """How much a file holds of a run. They compare field by field, and True is richer."""

    is_final_pass: bool
    has_fragments: bool
    is_quantified_by_fragments: bool
    is_parquet: bool


class _Predecessors(NamedTuple):
    """What is stored already of an upload's runs. Both are by a run's name without the prefix."""

    runs: dict[str, Run]  # the stored run whose place it would take
    former_names: dict[str, tuple[str, ...]]  # for a run that is new in name only, the names that its file's runs had


def one_file_per_run(runs: list[PreparedRun]) -> list[PreparedRun]:
    """Return one run of each name. Tools write several files for one search, and the one that holds most is taken.

    Raises InputError if a name stands for different content in files that are not of one search.
    """
    runs_by_name = defaultdict(list)
    for run in runs:
        runs_by_name[run.name].append(run)
    chosen = []
    clashes = []
    better_file_than: dict[str, str] = {}
    for name, candidates in runs_by_name.items():
        best = max(candidates, key=_richness)
        differing = [run for run in candidates if run.content_sha256 != best.content_sha256]
        if all(_is_lesser_view(run, best) for run in differing):
            chosen.append(best)
            better_file_than |= {run.result.source.label: best.result.source.label for run in differing}
        else:
            clashes.append(f"  {name}: {', '.join(run.result.source.label for run in candidates)}")
    if clashes:
        with_prefixes = advice(f", or upload them apart, each with a {option('prefix')} of its own")
        raise InputError(
            f"These run names stand for different content in different files:\n{first_lines(clashes)}\n"
            f"Upload one of the files{with_prefixes}."
        )
    for lesser, better in better_file_than.items():
        warn(f"{lesser} is passed over for {better}, which has the same runs.")
    return chosen


def _richness(run: PreparedRun) -> _Richness:
    file_name = run.result.source.name.lower()
    return _Richness(
        is_final_pass="first-pass" not in file_name,
        has_fragments=run.n_fragments > 0,
        is_quantified_by_fragments=run.quantity_basis == "fragment_sum",
        is_parquet=".parquet" in file_name,
    )


def _is_lesser_view(run: PreparedRun, best: PreparedRun) -> bool:
    """Return whether `run` is from a file of the same search as `best`, which holds less."""
    return (
        run.result.format is best.result.format
        and run.result.source.folder == best.result.source.folder
        and run.result.base_name.removesuffix("-first-pass") == best.result.base_name.removesuffix("-first-pass")
        and _richness(run) < _richness(best)
    )


def make_plans(
    db: Connection,
    runs: list[PreparedRun],
    *,
    discovery: Discovery,
    sheets: SheetsByScope,
    options: Metadata,
    settings: Settings,
    prefix: str,
    terms: Terms,
    uploader: Uploader,
) -> list[Plan]:
    """Return a plan for each run. Raise an InputError if one would have no organism or no tissue.

    A column comes from the first of these that has it: the sample sheet, the options, the stored run that it would
    replace, and its own files.
    """
    sheet_rows = _sheet_row_of_each(runs, sheets)
    from_user = {run.name: terms.columns_for_run(options, sheet_rows.get(run.name)) for run in runs}
    predecessors = _find_predecessors(db, runs, prefix)
    inherited = {run.name: _inherited_columns(predecessors.runs.get(run.name)) for run in runs}
    _require_organism_and_tissue(
        {name: inherited[name] | from_user[name] for name in from_user}, has_sheet=bool(sheet_rows)
    )
    not_in_sheet = [run.name for run in runs if run.name not in sheet_rows]
    if sheet_rows and not_in_sheet:
        warn(
            f"These runs are not in the sample sheet, and take the options given: {listing(not_in_sheet, _MAX_LISTED)}."
        )

    plans = []
    for run in runs:
        stated = from_user[run.name] | {"settings": settings.recorded(run.result.format.software, run.standard)}
        defaults: dict[str, Any] = {"experiment": _default_experiment(run.result), "condition": run.condition}
        criteria = discovery.criteria_for(run.result)
        if criteria:
            defaults |= {"instrument": criteria.instrument, "acquired_at": criteria.acquired_at}
        defaults |= inherited[run.name]
        if criteria:  # these describe the new search, so they count over what is inherited
            stated["criteria"] = criteria.values
            defaults |= {"software_version": criteria.version, "criteria_text": criteria.text}
        defaults["uploaded_by"] = uploader.name
        plan = Plan(
            name=prefix + run.name,
            run=run,
            stated=stated,
            defaults=defaults,
            uploader=uploader,
            former_names=predecessors.former_names.get(run.name, ()),
        )
        plans.append(plan)
    return plans


def _sheet_row_of_each(runs: list[PreparedRun], sheets: SheetsByScope) -> dict[str, SheetRow]:
    """Return the row of each run that has one. The innermost sheet wins, and one that the user named wins over all."""
    row_of_run: dict[str, SheetRow] = {}
    for scope in sorted(sheets, key=lambda scope: math.inf if scope is None else len(scope)):
        names = [run.name for run in runs if scope is None or scope in run.result.source.scopes]
        matched, unused_rows = match_runs(names, sheets[scope])
        row_of_run |= matched
        if unused_rows:
            unknown_runs = listing((row.run for row in unused_rows), _MAX_LISTED)
            warn(UnusedSheetRows(f"These rows of the sample sheet match no run: {unknown_runs}."))
    return row_of_run


def _find_predecessors(db: Connection, runs: list[PreparedRun], prefix: str) -> _Predecessors:
    """Return the stored runs that have these runs' names, or that an earlier reader made of their files."""
    name_without_prefix = {prefix + run.name: run.name for run in runs}
    names_by_file = defaultdict(list)
    for run in runs:
        names_by_file[run.source_sha256].append(run.name)
    condition = "name = ANY(%s) OR (source_sha256 = ANY(%s) AND reader < %s AND starts_with(name, %s))"
    candidates = stored_runs(db, condition, [list(name_without_prefix), list(names_by_file), READER, prefix])

    predecessors: dict[str, Run] = {}
    misnamed_by_file = defaultdict(list)
    for stored in candidates:
        if stored["name"] in name_without_prefix:
            predecessors[name_without_prefix[stored["name"]]] = stored
        elif not stored["name"].endswith(tuple(names_by_file[stored["source_sha256"]])):  # else only its prefix differs
            misnamed_by_file[stored["source_sha256"]].append(stored)

    misnamed_of_run = {
        name: misnamed
        for source_sha256, misnamed in misnamed_by_file.items()
        for name in names_by_file[source_sha256]
        if name not in predecessors
    }
    former_names = {}
    for name, misnamed in misnamed_of_run.items():
        former_names[name] = tuple(stored["name"] for stored in misnamed)
        if len(misnamed) == 1:
            predecessors[name] = misnamed[0]
    return _Predecessors(runs=predecessors, former_names=former_names)


def _inherited_columns(predecessor: Run | None) -> dict[str, Any]:
    if predecessor is None:
        return {}
    columns = {name: predecessor[name] for name in _INHERITED_COLUMNS if predecessor[name]}
    columns["tissue_id"] = predecessor["tissue_id"]  # even None, which is the tissue "unknown"
    return columns


def _require_organism_and_tissue(columns_by_run: dict[str, dict[str, Any]], *, has_sheet: bool) -> None:
    lacking = [name for name, columns in columns_by_run.items() if not {"organism_id", "tissue_id"} <= columns.keys()]
    if not lacking:
        return
    problem = f"no organism or no tissue for: {listing(lacking, _MAX_LISTED)}."
    remedy = f"{option('organism')} and {option('tissue')} for such runs. Nothing was stored."
    if has_sheet:
        raise InputError(f"The sample sheet gives {problem} Add them to it, or give {remedy}")
    raise InputError(f"There is {problem} Give {remedy}")


def _default_experiment(result: ResultFile) -> str:
    """Return the name of the file's collection, or else its own. A tool's default name gives way to the folder's."""
    has_default_name = result.base_name.casefold() in _DEFAULT_FILE_NAMES
    folder = visible(result.source.path.resolve().parent.name) if has_default_name else None
    return result.source.collection or folder or result.base_name


def require_summable(db: Connection, plans: list[Plan]) -> None:
    """Raise an InputError if these runs, with the stored ones, would make fractions that cannot be summed."""
    runs_by_name = {run["name"]: run for run in stored_fractions(db)}
    runs_by_name |= {plan.name: plan.columns for plan in plans}
    as_units(runs_by_name.values())


def first_lines(lines: list[str]) -> str:
    """Return the first lines of an indented list as one text, and how many more there are."""
    shown = lines[:_MAX_LISTED]
    if len(lines) > len(shown):
        shown.append(f"  and {len(lines) - len(shown)} more")
    return "\n".join(shown)
