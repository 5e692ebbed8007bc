"""Planning an upload: the name and the metadata that each run is to be stored with. Nothing is written here."""

from collections import defaultdict
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from ionrepo.loaders.formats.base import ResultFile
from ionrepo.loaders.metadata.channels import agreeing_with_channels, match_channels, merged_channels, warn_of_left_out
from ionrepo.loaders.metadata.design import Design, Run, design_of
from ionrepo.loaders.metadata.terms import Metadata, Terms
from ionrepo.loaders.metadata.tool_design import design_columns
from ionrepo.loaders.reading.discovery import Discovery
from ionrepo.loaders.reading.preparation import PreparedRun
from ionrepo.loaders.runs.settings import Settings, Uploader
from ionrepo.loaders.sheet_matching import MatchedSheets
from ionrepo.loaders.sources.characters import visible
from ionrepo.loaders.store.studies import Study
from ionrepo.loaders.store.units import stored_runs
from ionrepo.loaders.study_choice import Arrival, StudyChooser, UploadContext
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
    "organisms",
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
    "channels",
    "sheet_row",
)
_DEFAULT_FILE_NAMES = ("report", "diann_report", "msms")
_MAX_LISTED = 20


@dataclass(frozen=True)
class Plan:
    """A run that has been read, with the columns that it is to have in the run table."""

    name: str  # with the upload's prefix
    run: PreparedRun
    stated: dict[str, Any]  # the columns that the user gave, or the search's log did. A stored run must agree in them
    defaults: dict[str, Any]  # the columns for what is not stated. A stored run may differ in them
    study: Study
    uploader: Uploader
    former_names: tuple[str, ...] = ()  # under which an earlier reader stored the runs of its file

    @property
    def columns(self) -> dict[str, Any]:
        """The stated columns, over the defaults. Their further columns are merged."""
        columns = {"name": self.name, "quantity_basis": self.run.quantity_basis, "channels": {}}
        columns |= self.defaults | self.stated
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


@dataclass(frozen=True)
class Planner:
    """Makes the plans of one upload."""

    db: Connection
    discovery: Discovery
    sheets: MatchedSheets
    options: Metadata
    settings: Settings
    prefix: str
    terms: Terms
    uploader: Uploader
    chooser: StudyChooser
    folder: Path | None  # that the runs came from, if it was given as a whole or is watched

    def plans(self, runs: list[PreparedRun]) -> list[Plan]:
        """Return a plan for each run. Raise an InputError if one would have no organism or no tissue.

        A column comes from the first of these that has it: the sample sheet, the options, the stored run that it would
        replace, and its own files.
        """
        from_user = {run.name: self._stated_by_user(run) for run in runs}
        predecessors = _find_predecessors(self.db, runs, self.prefix)
        inherited = {run.name: _inherited_columns(predecessors.runs.get(run.name)) for run in runs}
        _require_organism_and_tissue(
            {name: inherited[name] | from_user[name] for name in from_user}, has_sheet=bool(self.sheets.row_of_run)
        )
        studies = self._studies(runs, from_user, predecessors.runs)
        from_tool = _stated_by_tools(runs)

        plans = []
        for run in runs:
            stated = from_user[run.name] | {
                "settings": self.settings.recorded(run.result.format.software, run.standard)
            }
            if "study" in stated:
                stated["study"] = studies[run.name].name  # which may have been renamed
            defaults = {"experiment": _default_experiment(run.result)} | from_tool[run.name]
            criteria = self.discovery.criteria_for(run.result)
            if criteria:
                defaults |= {"instrument": criteria.instrument, "acquired_at": criteria.acquired_at}
            defaults |= inherited[run.name]
            if "channels" in stated:
                stated["channels"] = merged_channels(inherited[run.name].get("channels", {}), stated["channels"])
                warn_of_left_out(stated["channels"], run.channels)
                stated |= agreeing_with_channels(defaults | stated, self.terms)
            if criteria:  # these describe the new search, so they count over what is inherited
                stated["criteria"] = criteria.values
                defaults |= {"software_version": criteria.version, "criteria_text": criteria.text}
            if run.name in self.sheets.row_of_run:
                defaults["sheet_row"] = self.sheets.row_of_run[run.name].number
            defaults["uploaded_by"] = self.uploader.name
            plan = Plan(
                name=self.prefix + run.name,
                run=run,
                stated=stated,
                defaults=defaults,
                study=studies[run.name],
                uploader=self.uploader,
                former_names=predecessors.former_names.get(run.name, ()),
            )
            plans.append(plan)
        return plans

    def _stated_by_user(self, run: PreparedRun) -> dict[str, Any]:
        row = self.sheets.row_of_run.get(run.name)
        columns = self.terms.columns_for_run(self.options, row)
        row_of_channel = match_channels(row, run.channels) if row else {}
        if row_of_channel:
            columns["channels"] = self.terms.channel_columns(self.options, row_of_channel)
        return columns

    def _studies(
        self, runs: list[PreparedRun], from_user: dict[str, dict[str, Any]], predecessors: dict[str, Run]
    ) -> dict[str, Study]:
        """Return each run's study, by its name without the prefix."""
        rows = self.sheets.row_of_run
        sheet_of_file = {run.source_sha256: rows[run.name].sheet for run in runs if run.name in rows}
        sheets = {row.sheet for row in rows.values()}
        only_sheet = sheets.pop() if len(sheets) == 1 else None
        arrivals = [
            Arrival(
                run=run.name,
                study=from_user[run.name].get("study"),
                experiment=from_user[run.name].get("experiment"),
                default_experiment=_default_experiment(run.result),
                # A run that the sheet leaves out, such as a blank, stays with those that it came with.
                sheet=rows[run.name].sheet if run.name in rows else sheet_of_file.get(run.source_sha256, only_sheet),
                file=run.result.source.path,
                stored=predecessors.get(run.name),
            )
            for run in runs
        ]
        context = UploadContext(stored_runs_of_sheet=self.sheets.stored_runs_of_sheet, folder=self.folder)
        return self.chooser.for_upload(arrivals, context)


def _stated_by_tools(runs: list[PreparedRun]) -> dict[str, dict[str, Any]]:
    """Return the columns that the files give each run, by its name."""
    designs_by_file: dict[str, dict[str, Any]] = defaultdict(dict)
    for run in runs:
        designs_by_file[run.source_sha256][run.name] = run.design
    return {name: columns for designs in designs_by_file.values() for name, columns in design_columns(designs).items()}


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


def has_default_name(result: ResultFile) -> bool:
    """Return whether a file has the name that its tool gives every result, such as report.tsv."""
    return result.base_name.casefold() in _DEFAULT_FILE_NAMES


def _default_experiment(result: ResultFile) -> str:
    """Return the name of the file's collection, or else its own. A tool's default name gives way to the folder's."""
    folder = visible(result.source.path.resolve().parent.name) if has_default_name(result) else None
    return result.source.collection or folder or result.base_name


def with_sound_designs(
    db: Connection, plans: list[Plan], replaced_ids: list[int]
) -> tuple[list[Plan], dict[str, Design]]:
    """Return the plans, and the design that each of their studies will have. Raise an InputError if one is unsound.

    Fractions that only a tool's columns state are not worth a refusal: if they cannot be summed, they are left out.
    """
    plans_by_study = defaultdict(list)
    for plan in plans:
        plans_by_study[plan.study.name].append(plan)
    staying_by_study = defaultdict(list)
    condition = "study_id IN (SELECT id FROM study WHERE name = ANY(%s)) AND id <> ALL(%s::int[])"
    for run in stored_runs(db, condition, [list(plans_by_study), replaced_ids]):
        staying_by_study[run["study"]].append(run)

    designs = {}
    sound_plans: dict[str, Plan] = {}
    for study, arriving in plans_by_study.items():
        design = design_of([*staying_by_study[study], *(plan.columns for plan in arriving)])
        by_tool = {plan.name for plan in arriving if plan.run.design.fraction and "fraction" not in plan.stated}
        doubtful = [problem for problem in design.problems if not by_tool.isdisjoint(problem.run_names)]
        for problem in doubtful:
            warn(f"The fractions that the file gives are not used. {problem.message}")
        if doubtful:
            unsummed = by_tool.intersection(name for problem in doubtful for name in problem.run_names)
            arriving = [
                replace(plan, defaults=plan.defaults | {"fraction": None}) if plan.name in unsummed else plan
                for plan in arriving
            ]
            design = design_of([*staying_by_study[study], *(plan.columns for plan in arriving)])
        design.require_sound(plan.name for plan in arriving)
        designs[study] = design
        sound_plans |= {plan.name: plan for plan in arriving}
    return [sound_plans[plan.name] for plan in plans], designs


def first_lines(lines: list[str]) -> str:
    """Return the first lines of an indented list as one text, and how many more there are."""
    shown = lines[:_MAX_LISTED]
    if len(lines) > len(shown):
        shown.append(f"  and {len(lines) - len(shown)} more")
    return "\n".join(shown)
