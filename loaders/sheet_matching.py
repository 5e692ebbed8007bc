"""Reading an upload's sample sheets, and finding the row of each of its runs."""

import math
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from ionrepo.loaders.formats.run_names import path_key
from ionrepo.loaders.metadata.design import Run
from ionrepo.loaders.metadata.run_matching import match_runs
from ionrepo.loaders.metadata.sheets import names_organism_or_tissue, read_sheet, read_sheet_file
from ionrepo.loaders.metadata.terms import SheetRow
from ionrepo.loaders.reading.discovery import Discovery
from ionrepo.loaders.reading.preparation import PreparedRun
from ionrepo.loaders.store.units import stored_runs
from ionrepo.schema.connection.session import Connection, column
from ionrepo.schema.runtime.errors import InputError, listing, warn

_MAX_LISTED = 20


class UnusedSheetRows(str):
    """The warning that rows of a sample sheet match no run. Its type tells it from the other warnings."""


class Sheets(NamedTuple):
    """The rows of the sample sheets that speak for one zip or folder."""

    scope: str | None  # its label; None for the whole upload
    rows: list[SheetRow]
    is_certain: bool  # false for tables that only lay in the folder, and may be meant for something else


@dataclass
class MatchedSheets:
    """What an upload's sheets say."""

    row_of_run: dict[str, SheetRow] = field(default_factory=dict)  # by a run's name without the prefix
    # By a sheet's label, the stored runs that it names without giving them a study or an experiment.
    stored_runs_of_sheet: dict[str, list[Run]] = field(default_factory=dict)


def read_sheets(named: Path | None, discovery: Discovery, scratch: Path) -> list[Sheets]:
    """Return the sheet that the user named, or else those among the files. The outermost scope comes first."""
    if named:
        return [Sheets(scope=None, rows=read_sheet_file(named, scratch), is_certain=True)]
    certain: dict[str | None, list[SheetRow]] = defaultdict(list)
    uncertain: dict[str | None, list[SheetRow]] = defaultdict(list)
    for source, table in discovery.sheets.items():
        if source.collection is None or names_organism_or_tissue(table.header):
            certain[source.scope] += read_sheet(table)
        else:
            uncertain[source.scope] += read_sheet(table)
    found = [Sheets(scope=scope, rows=rows, is_certain=True) for scope, rows in certain.items()]
    found += [Sheets(scope=scope, rows=uncertain[scope], is_certain=False) for scope in uncertain.keys() - certain]
    return sorted(found, key=lambda sheets: (math.inf if sheets.scope is None else len(sheets.scope), sheets.scope))


def match_sheets(db: Connection, all_sheets: list[Sheets], runs: list[PreparedRun], prefix: str) -> MatchedSheets:
    """Find each run's row, where a later scope wins. Raise an InputError if a sheet names none of its runs."""
    matched = MatchedSheets()
    for scope, rows, is_certain in all_sheets:
        names = [run.name for run in runs if scope is None or scope in run.result.source.scopes]
        row_of_run, unused_rows = match_runs(names, rows)
        if names and not row_of_run and is_certain:
            raise InputError(
                f"The sample sheet {rows[0].sheet} names none of the runs. Nothing was stored.\n"
                f"  The sheet has: {listing((row.run for row in rows), _MAX_LISTED)}.\n"
                f"  The files have: {listing(names, _MAX_LISTED)}."
            )
        matched.row_of_run |= row_of_run
        stored_of_row = _stored_runs_of_rows(db, rows, prefix)
        for row in rows:
            if row.run in stored_of_row and not (row.metadata.study or row.metadata.experiment):
                matched.stored_runs_of_sheet.setdefault(row.sheet, []).append(stored_of_row[row.run])
        unknown_runs = [row.run for row in unused_rows if row.run not in stored_of_row]
        if unknown_runs:
            warn(UnusedSheetRows(f"These rows of the sample sheet match no run: {listing(unknown_runs, _MAX_LISTED)}."))

    not_in_sheet = [run.name for run in runs if run.name not in matched.row_of_run]
    if matched.row_of_run and not_in_sheet:
        warn(
            f"These runs are not in the sample sheet, and take the options given: {listing(not_in_sheet, _MAX_LISTED)}."
        )
    return matched


def _stored_runs_of_rows(db: Connection, rows: list[SheetRow], prefix: str) -> dict[str, Run]:
    """Return the stored run with this prefix that each row names, by the row's name for it, where that is clear."""
    names_by_key = defaultdict(list)
    for name in column(db, "SELECT name FROM run WHERE starts_with(name, %s) AND name <> %s", [prefix, prefix]):
        names_by_key[path_key(name.removeprefix(prefix))[-1]].append(name.removeprefix(prefix))
    written_name_of_run: dict[str, str] = {}
    for row in rows:
        with suppress(InputError):  # which says that it could be any of several
            row_of_run, _ = match_runs(names_by_key.get(path_key(row.run)[-1], []), [row])
            written_name_of_run |= {prefix + name: row.run for name in row_of_run}
    runs = stored_runs(db, "name = ANY(%s)", [list(written_name_of_run)]) if written_name_of_run else []
    return {written_name_of_run[run["name"]]: run for run in runs}
