"""Reading stored runs, and grouping them into units: the fractions whose intensities are summed."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from psycopg.rows import dict_row

from ionrepo.loaders.metadata.design import Run
from ionrepo.loaders.runs.settings import Standard
from ionrepo.schema.connection.session import Connection

Unit = list[Run]  # a run by itself, or the fractions that are summed


def stored_runs(db: Connection, condition: str = "true", parameters: Any = None) -> list[Run]:
    """Return the rows of the run table that meet an SQL condition, in the order of their ids, with their `study`."""
    query = f"""SELECT *, (SELECT name FROM study WHERE id = run.study_id) AS study
                FROM run
                WHERE {condition}
                ORDER BY id"""
    with db.cursor(row_factory=dict_row) as cursor:
        return list(cursor.execute(query, parameters))


def as_units(runs: Iterable[Run]) -> list[Unit]:
    """Return stored runs as they are summed at present, in their order."""
    units: dict[int, Unit] = defaultdict(list)
    for run in runs:
        units[(run["summed_runs"] or [run["id"]])[0]].append(run)
    return list(units.values())


def standard_of_unit(unit: Unit) -> Standard | None:
    """Return the spiked standard that any of the unit's runs has, or None."""
    return next(filter(None, map(Standard.of_run, unit)), None)
