"""Correcting stored runs' metadata, and removing runs and libraries. Callers hold the write lock alone."""

from collections.abc import Callable
from datetime import datetime, time

from psycopg.rows import dict_row

from ionrepo.loaders.metadata.run_matching import match_runs
from ionrepo.loaders.metadata.sheets import field_of_header, field_value
from ionrepo.loaders.metadata.terms import Metadata, SheetRow, Terms
from ionrepo.loaders.store.copying import update_row
from ionrepo.loaders.store.derive_again import update_sums
from ionrepo.loaders.store.guides_and_notes import notes_following_instruments, warn_of_lost_guides
from ionrepo.loaders.store.keys import delete_unused_names
from ionrepo.loaders.store.profiles import update_profiles
from ionrepo.loaders.store.q_values import update_studies
from ionrepo.loaders.store.rows import delete_libraries, delete_runs
from ionrepo.loaders.store.units import Run
from ionrepo.schema.connection.session import Connection
from ionrepo.schema.runtime.errors import InputError, NotFoundError, listing, warn

# The new values of a run's changed fields and further columns, as a user reads them. None stands for emptied.
Changes = dict[str, str | None]

_CLEARABLE = ("laboratory", "instrument", "condition", "sample", "fraction", "acquired_at")
_TEXT_FIELDS = ("experiment", "laboratory", "instrument", "condition", "sample", "fraction")
_METADATA_QUERY = f"""
    SELECT run_id, run, organism, taxon_id, tissue, tissue_id, {", ".join(_TEXT_FIELDS)}, acquired_at, attributes
    FROM ionrepo.runs
    WHERE run_id = ANY(%s)
    ORDER BY run_id"""


def edit_runs(
    db: Connection,
    run_ids: list[int],
    metadata: Metadata,
    sheet: list[SheetRow],
    clear: list[str],
    require_owner: Callable[[Connection, list[int]], None],
) -> dict[int, Changes]:
    """Change runs' metadata, and return what really changed, by the id of each run that was addressed.

    With a sheet, those are only the runs that it names. A run that stays as it was has an empty dict. `clear` names
    the fields and further columns to empty, and `require_owner` may refuse the runs.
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
    with notes_following_instruments(db):
        for run in addressed:
            columns = terms.columns_for_run(metadata, row_of_run.get(run["run"]))
            attributes = run["attributes"] | columns.get("attributes", {})
            columns["attributes"] = {name: value for name, value in attributes.items() if name not in clear}
            columns |= {name: None for name in clear if name in _CLEARABLE}
            terms.store_unlisted()
            update_row(db, "run", run["run_id"], columns)
    _update_derived(db)
    edited = _read_metadata(db, addressed_ids)
    return {before["run_id"]: _changes(before, after) for before, after in zip(addressed, edited, strict=True)}


def describe_changes(changes: Changes) -> str:
    """Return a run's changes as "condition: fasted; date: 2024-01-05; sex: empty", or "" if there are none."""
    return "; ".join(f"{name}: {'empty' if value is None else value}" for name, value in changes.items())


def remove_runs(db: Connection, run_ids: list[int]) -> None:
    """Delete the runs, and bring all that depended on them up to date."""
    warn_of_lost_guides(db, run_ids)
    delete_runs(db, run_ids)
    _update_derived(db)
    delete_unused_names(db)


def remove_libraries(db: Connection, library_ids: list[int]) -> None:
    """Delete the libraries, and the proteins and names that only they had."""
    delete_libraries(db, library_ids)
    delete_unused_names(db)


def _update_derived(db: Connection) -> None:
    """Update what depends on which runs belong together: fractions' sums, studies' q-values and profile amounts."""
    update_sums(db)
    update_studies(db)
    update_profiles(db)


def _read_metadata(db: Connection, run_ids: list[int]) -> list[Run]:
    with db.cursor(row_factory=dict_row) as cursor:
        return list(cursor.execute(_METADATA_QUERY, [run_ids]))


def _match_sheet(run_names: list[str], sheet: list[SheetRow]) -> dict[str, SheetRow]:
    """Return the row of each run that has one. Warn of rows that name no run, and raise NotFoundError if all are so."""
    row_of_run, unused_rows = match_runs(run_names, sheet)
    unknown_runs = listing(row.run for row in unused_rows)
    if sheet and not row_of_run:
        raise NotFoundError(f"The sample sheet names no stored run: {unknown_runs}.")
    if unused_rows:
        warn(f"These rows of the sample sheet match no stored run: {unknown_runs}.")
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
    if before["taxon_id"] != after["taxon_id"]:
        changes["organism"] = after["organism"]
    if before["tissue_id"] != after["tissue_id"]:
        changes["tissue"] = after["tissue"]
    changes |= {name: after[name] for name in _TEXT_FIELDS if before[name] != after[name]}
    if before["acquired_at"] != after["acquired_at"]:
        changes["date"] = _date_as_text(after["acquired_at"])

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
