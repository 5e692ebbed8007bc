"""Stored runs, and the samples that their fractions make."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

from psycopg.rows import dict_row

from ionrepo.loaders.runs.settings import Standard
from ionrepo.schema.connection.session import Connection
from ionrepo.schema.runtime.errors import InputError, listing

Run = Mapping[str, Any]  # columns of the run table


def stored_runs(db: Connection, condition: str = "true", parameters: Any = None) -> list[dict[str, Any]]:
    with db.cursor(row_factory=dict_row) as cursor:
        return cursor.execute(f"SELECT * FROM run WHERE {condition} ORDER BY id", parameters).fetchall()


def stored_fractions(db: Connection) -> list[dict[str, Any]]:
    return stored_runs(db, "fraction IS NOT NULL OR summed_runs IS NOT NULL")


def sample_key(run: Run) -> tuple[Any, ...] | None:
    """Equal for the fractions of a sample. Without its name, one condition, organism and tissue make a sample."""
    if run.get("fraction") is None:
        return None
    described = (run.get("condition"), run["organism_id"], run["tissue_id"])
    return (run["experiment"], run.get("sample") or described)


def as_samples(runs: Iterable[Run]) -> list[list[Run]]:
    """A sample's fractions together, and any other run alone. Raises InputError where fractions cannot be summed."""
    by_sample = defaultdict(list)
    for run in runs:
        by_sample[sample_key(run)].append(run)
    samples: list[list[Run]] = []
    for key, own in by_sample.items():
        counts = Counter(run.get("fraction") for run in own)
        if key is None or len(counts) == 1:
            samples += [[run] for run in own]
            continue
        fraction, count = counts.most_common(1)[0]
        if count > 1:
            raise InputError(
                f"{listing(run['name'] for run in own if run['fraction'] == fraction)} are all fraction {fraction} of "
                "one sample. Add a `sample` column that gives each series of fractions its own name."
            )
        for what, values in {
            "organism": {run["organism_id"] for run in own},
            "tissue": {run["tissue_id"] for run in own},
            "kind of intensity": {run["quantity_basis"] for run in own},
            "standard": set(filter(None, map(Standard.of_run, own))),
        }.items():
            if len(values) > 1:
                raise InputError(
                    f"{listing(run['name'] for run in own)} are fractions of one sample, but differ in {what}."
                )
        samples.append(own)
    return samples
