"""Correcting stored runs' metadata, and removing runs. Callers hold the write lock alone, and then rebuild."""

from collections import Counter, defaultdict
from collections.abc import Callable
from datetime import datetime, time
from typing import Any

from psycopg.rows import dict_row

from ionrepo.loaders.metadata.channels import (
    agreeing_with_channels,
    match_channels,
    merged_channels,
    only_for_its_channels,
    warn_of_left_out,
)
from ionrepo.loaders.metadata.design import Run
from ionrepo.loaders.metadata.run_matching import match_runs
from ionrepo.loaders.metadata.sheets import field_of_header, field_value
from ionrepo.loaders.metadata.terms import Metadata, SheetRow, Terms
from ionrepo.loaders.store.change_log import log_changes
from ionrepo.loaders.store.copying import update_row
from ionrepo.loaders.store.guides_and_notes import notes_following_instruments, warn_of_lost_guides
from ionrepo.loaders.store.rows import delete_runs
from ionrepo.loaders.store.samples import stored_design
from ionrepo.loaders.store.studies import Study, grant_study, move_runs
from ionrepo.loaders.study_choice import StudyChooser, choosing, sheet_name
from ionrepo.schema.connection.session import Connection, column
from ionrepo.schema.outdated import mark
from ionrepo.schema.runtime.errors import InputError, NotFoundError, listing, warn

# The new values of a run's changed fields and further columns, as a user reads them. None stands for emptied.
Changes = dict[str, str | None]

_CLEARABLE = ("laboratory", "instrument", "condition", "sample", "fraction", "acquired_at", "channels")
_TEXT_FIELDS = ("study", "experiment", "laboratory", "instrument", "condition", "sample", "fraction")
_METADATA_QUERY = f"""
    SELECT run_id, run, organism, tissue, {", ".join(_TEXT_FIELDS)}, acquired_at, attributes,
        study_id, stored.*
    FROM ionrepo.runs,
        LATERAL (SELECT organism_id, organisms, tissue_id, channels, summed_runs FROM run WHERE id = run_id) AS stored
    WHERE run_id = ANY(%s)
    ORDER BY run_id"""


def edit_runs(
    db: Connection,
    run_ids: list[int],
    metadata: Metadata,
    sheet: list[SheetRow],
    clear: list[str],
    require_owner: Callable[[Connection, list[int]], None],
    who: str,
) -> dict[int, Changes]:
    """Change runs' metadata, and return what really changed, by the id of each run that was addressed.

    With a sheet, those are only the runs that it names. A run that stays as it was has an empty dict. `clear` names
    the fields and further columns to empty, and `require_owner` may refuse the runs. The changes are logged
    under `who`.
    """
    stored = _read_metadata(db, run_ids)
    row_of_run = _match_sheet([run["run"] for run in stored], sheet)
    further_columns = {name for run in stored for name in run["attributes"]}
    _require_clearable(clear, further_columns)
    metadata = _with_real_fields(metadata, further_columns)
    addressed = [run for run in stored if not sheet or run["run"] in row_of_run]
    addressed_ids = [run["run_id"] for run in addressed]
    require_owner(db, addressed_ids)

    terms = Terms(db)
    new_columns = [_new_columns(db, terms, run, metadata, row_of_run.get(run["run"]), clear) for run in addressed]
    with choosing(db) as chooser:
        new_studies = _new_studies(db, chooser, addressed, new_columns, row_of_run)
    terms.store_unlisted()
    with notes_following_instruments(db):
        for run, columns in zip(addressed, new_columns, strict=True):
            update_row(db, "run", run["run_id"], {name: value for name, value in columns.items() if name != "study"})
    for study, moving_ids in new_studies.items():
        move_runs(db, moving_ids, grant_study(db, study))

    edited = _read_metadata(db, addressed_ids)
    changes = {before["run_id"]: _changes(before, after) for before, after in zip(addressed, edited, strict=True)}
    changed = [run for run in edited if changes[run["run_id"]]]
    for study_id in {run["study_id"] for run in changed}:
        stored_design(db, study_id).require_sound(run["run"] for run in changed)
    if changed:
        details = {
            after[
                "run_id"
            ]: f"{describe_changes(changes[after['run_id']])}. Before: {describe_changes(_changes(after, before))}."
            for before, after in zip(addressed, edited, strict=True)
            if changes[after["run_id"]]
        }
        log_changes(db, who, "edit", details)
        mark(db, "description", run_ids=[run["run_id"] for run in changed])
        mark(db, "evidence", run_ids=[run["run_id"] for run in changed if "organism" in changes[run["run_id"]]])
        # A further column may say that the fractions are gas-phase ones.
        further_changed = [
            after
            for before, after in zip(addressed, edited, strict=True)
            if before["attributes"] != after["attributes"]
        ]
        mark(db, "summing", run_ids=[run["run_id"] for run in further_changed if run["summed_runs"]])
    return changes


def _new_columns(
    db: Connection, terms: Terms, run: Run, metadata: Metadata, row: SheetRow | None, clear: list[str]
) -> dict[str, Any]:
    """Return the columns that a run is given, with its study's name under `study` if one is stated."""
    row = row and only_for_its_channels(row, run["channels"])
    columns = terms.columns_for_run(metadata, row)
    # What is said of the whole run holds for its channels too.
    overruled = {*columns, *clear} - {"attributes"}
    overruled_further = {*columns.get("attributes", {}), *clear}
    channels = {
        channel: _without(stated, overruled) | {"attributes": _without(stated.get("attributes", {}), overruled_further)}
        for channel, stated in run["channels"].items()
    }
    if row:
        columns["sheet_row"] = row.number
    if row and row.channels:
        query = "SELECT DISTINCT channel FROM observation JOIN precursor ON id = precursor_id WHERE run_id = %s"
        run_channels = column(db, query, [run["run_id"]])
        channels = merged_channels(channels, terms.channel_columns(metadata, match_channels(row, run_channels)))
        warn_of_left_out(channels, run_channels)
    columns["attributes"] = _without(run["attributes"] | columns.get("attributes", {}), set(clear))
    columns |= {name: None for name in clear if name in _CLEARABLE}
    columns["channels"] = {} if "channels" in clear else channels
    if row and row.channels and columns["channels"]:
        columns |= agreeing_with_channels({**run, **columns}, terms)
    return columns


def _without(values: dict[str, Any], names: set[str]) -> dict[str, Any]:
    return {name: value for name, value in values.items() if name not in names}


def _new_studies(
    db: Connection,
    chooser: StudyChooser,
    runs: list[Run],
    new_columns: list[dict[str, Any]],
    row_of_run: dict[str, SheetRow],
) -> dict[Study, list[int]]:
    """Return the ids of the runs that move, by their new study.

    A sheet that describes a design gathers the studies that nobody named and that it lists whole, as if their runs had
    been uploaded with it.
    """
    moving = defaultdict(list)
    gathered = []
    for run, columns in zip(runs, new_columns, strict=True):
        if "study" in columns:
            if columns["study"] != run["study"]:
                moving[chooser.named(columns["study"])].append(run["run_id"])
        elif "experiment" in columns:
            moving[chooser.after_correction(run, columns["experiment"])].append(run["run_id"])
        elif run["run"] in row_of_run and chooser.of_stored(run).named_by in ("upload", "sheet"):
            gathered.append(run)

    rows = [row_of_run[run["run"]] for run in gathered]
    if any(row.channels or row.metadata.stated().keys() & {"sample", "condition", "fraction"} for row in rows):
        n_listed = Counter(run["study_id"] for run in gathered)
        sizes = db.execute("SELECT study_id, count(*) FROM run WHERE study_id = ANY(%s) GROUP BY 1", [list(n_listed)])
        whole_ids = {study_id for study_id, n_runs in sizes if n_runs == n_listed[study_id]}
        gathered = [run for run in gathered if run["study_id"] in whole_ids]
        if len(whole_ids) > 1:
            of_a_sheet = [study for study in map(chooser.of_stored, gathered) if study.named_by == "sheet"]
            names = [sheet_name(rows[0].sheet), *sorted(run["study"] for run in gathered)]
            kept = [chooser.of_stored(run) for run in gathered if run["study"] == names[0]]
            study = (
                [*kept, *of_a_sheet][0]
                if kept or of_a_sheet
                else chooser.new([names[0], f"{names[1]} and others"], "sheet")
            )
            moving[study] += [run["run_id"] for run in gathered]
    return moving


def describe_changes(changes: Changes) -> str:
    """Return a run's changes as "condition: fasted; date: 2024-01-05; sex: empty", or "" if there are none."""
    return "; ".join(f"{name}: {'empty' if value is None else value}" for name, value in changes.items())


def remove_runs(db: Connection, run_ids: list[int], who: str) -> None:
    """Delete the runs, and log that under `who`. There is a warning if a guide set loses some."""
    log_changes(db, who, "remove", dict.fromkeys(run_ids))
    warn_of_lost_guides(db, run_ids)
    delete_runs(db, run_ids)


def _read_metadata(db: Connection, run_ids: list[int]) -> list[Run]:
    with db.cursor(row_factory=dict_row) as cursor:
        return list(cursor.execute(_METADATA_QUERY, [run_ids]))


def _match_sheet(run_names: list[str], sheet: list[SheetRow]) -> dict[str, SheetRow]:
    """Return the row of each run that has one. Warn of rows that name no run, and raise NotFoundError if all are so."""
    row_of_run, unused_rows = match_runs(run_names, sheet)
    unknown_runs = listing(row.run for row in unused_rows)
    if sheet and not row_of_run:
        raise NotFoundError(f"The sample sheet names none of the chosen stored runs: {unknown_runs}.")
    if unused_rows:
        warn(f"These rows of the sample sheet match none of the chosen stored runs: {unknown_runs}.")
    return row_of_run


def _require_clearable(names: list[str], further_columns: set[str]) -> None:
    for name in names:
        if name not in _CLEARABLE and name not in further_columns:
            raise InputError(
                f"{name!r} cannot be cleared. These can: {', '.join(_CLEARABLE)}, and a sheet's further columns."
            )


def _with_real_fields(metadata: Metadata, stored_further_columns: set[str]) -> Metadata:
    """Return the metadata with the further columns that a sheet takes for fields, such as `date`, in those fields."""
    fields = metadata.stated()
    fields["attributes"] = {}
    for header, text in metadata.attributes.items():
        field = field_of_header(header)
        # A sheet that names its runs in two columns, such as `run` and `raw file`, leaves one as a further column.
        if field is None or (field == "run" and header in stored_further_columns):
            fields["attributes"][header] = text
            continue
        if field == "run":
            raise InputError(f"The column {header!r} stands for a run's name, which cannot be changed.")
        value = field_value(field, header, str(text))
        if value is not None and fields.setdefault(field, value) != value:
            raise InputError(f"The column {header!r} stands for a field that is given another value too. Give one.")
    return Metadata(**fields)


def _changes(before: Run, after: Run) -> Changes:
    """Return how two of `_read_metadata`'s rows differ: first in their fields, then in their further columns."""
    changes: Changes = {}
    if (before["organism_id"], before["organisms"]) != (after["organism_id"], after["organisms"]):
        changes["organism"] = "; ".join(after["organisms"] or [after["organism"]])
    if before["tissue_id"] != after["tissue_id"]:
        changes["tissue"] = after["tissue"]
    changes |= {name: after[name] for name in _TEXT_FIELDS if before[name] != after[name]}
    if before["acquired_at"] != after["acquired_at"]:
        changes["date"] = _date_as_text(after["acquired_at"])
    if before["channels"] != after["channels"]:
        described = [
            f"{channel or 'light'} is {stated.get('sample') or stated.get('condition') or 'a sample'}"
            for channel, stated in sorted(after["channels"].items())
        ]
        changes["channels"] = ", ".join(described) or None

    for name in sorted(before["attributes"].keys() | after["attributes"].keys()):
        value = after["attributes"].get(name)
        if before["attributes"].get(name) != value:
            # A sheet with two columns for one field leaves a further column that is named like the field.
            label = f"{name} (further column)" if field_of_header(name) else name
            changes[label] = None if value is None else str(value)
    return changes


def _date_as_text(moment: datetime | None) -> str | None:
    """Return "2024-01-05", with the time of day only as far as it says something."""
    if moment is None:
        return None
    if moment.time() == time.min:
        return moment.date().isoformat()
    return moment.isoformat(sep=" ", timespec="seconds" if moment.second else "minutes")
