"""Reading stored runs, and grouping them into samples: the fractions whose intensities are summed."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

from psycopg.rows import dict_row

from ionrepo.loaders.runs.settings import Standard
from ionrepo.schema.connection.session import Connection
from ionrepo.schema.runtime.errors import InputError, listing

Run = Mapping[str, Any]  # a row of the run table, by column
Unit = list[Run]  # a run by itself, or the fractions of one sample


def stored_runs(db: Connection, condition: str = "true", parameters: Any = None) -> list[Run]:
    """Return the rows of the run table that meet an SQL condition, in the order of their ids."""
    with db.cursor(row_factory=dict_row) as cursor:
        return list(cursor.execute(f"SELECT * FROM run WHERE {condition} ORDER BY id", parameters))


def stored_fractions(db: Connection) -> list[Run]:
    """Return the runs that are fractions, or whose stored amounts were summed as if they were."""
    return stored_runs(db, "fraction IS NOT NULL OR summed_runs IS NOT NULL")


def unit_key(run: Run) -> tuple[Any, ...] | None:
    """Return what the fractions of one sample have in common, or None for a run that is no fraction.

    Where a sample has no name, one condition, organism and tissue make a sample.
    """
    if run.get("fraction") is None:
        return None
    description = (run.get("condition"), run["organism_id"], run["tissue_id"])
    return (run["experiment"], run.get("sample") or description)


def as_units(runs: Iterable[Run]) -> list[Unit]:
    """Return each sample's fractions together, and any other run alone. Raise InputError if some cannot be summed."""
    runs_by_key = defaultdict(list)
    for run in runs:
        runs_by_key[unit_key(run)].append(run)
    samples: list[Unit] = []
    for key, members in runs_by_key.items():
        if key is not None and len({run["fraction"] for run in members}) > 1:
            _require_summable(members)
            samples.append(members)
        else:
            samples += [[run] for run in members]
    return samples


def standard_of_unit(sample: Unit) -> Standard | None:
    """Return the spiked standard that any of the sample's runs has, or None."""
    return next(filter(None, map(Standard.of_run, sample)), None)


def _require_summable(fractions: Unit) -> None:
    ((commonest, count),) = Counter(run["fraction"] for run in fractions).most_common(1)
    if count > 1:
        names = listing(run["name"] for run in fractions if run["fraction"] == commonest)
        raise InputError(
            f"{names} are all fraction {commonest} of one sample. "
            "Add a `sample` column that gives each series of fractions its own name."
        )
    distinct_values = {
        "organism": {run["organism_id"] for run in fractions},
        "tissue": {run["tissue_id"] for run in fractions},
        "kind of intensity": {run["quantity_basis"] for run in fractions},
        "standard": set(filter(None, map(Standard.of_run, fractions))),
    }
    for label, values in distinct_values.items():
        if len(values) > 1:
            names = listing(run["name"] for run in fractions)
            raise InputError(f"{names} are fractions of one sample, but differ in {label}.")
