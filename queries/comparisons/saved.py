"""Reading saved comparisons, and telling what has changed since one was saved."""

from typing import Any

import pandas as pd

from ionrepo.queries.results.frames import frame
from ionrepo.schema.connection.session import Connection, column
from ionrepo.schema.runtime.errors import NotFoundError, did_you_mean, listing

_DESCRIPTION = ("study", "fraction", "samples")


def saved_comparisons(db: Connection) -> pd.DataFrame:
    """Return the view `comparisons` without the records, the latest first."""
    return frame(db, "SELECT * FROM ionrepo.comparisons ORDER BY saved_at DESC, comparison").drop(columns="record")


def saved_record(db: Connection, name: str) -> dict[str, Any]:
    """Return the record that a comparison had when it was saved. Raise a NotFoundError for an unknown name."""
    found = column(db, "SELECT record FROM saved_comparison WHERE name = %s", [name])
    if not found:
        known = column(db, "SELECT name FROM saved_comparison")
        raise NotFoundError(f"There is no saved comparison {name!r}.{did_you_mean(name, known)}")
    return found[0]


def changes_since(saved: dict[str, Any], present: dict[str, Any]) -> list[str]:
    """Return in words how a comparison's present record differs from its saved one. It is empty if nothing does."""
    before, now = ({run["run"]: run for run in record["runs"]} for record in (saved, present))
    kept = sorted(before.keys() & now.keys())

    def differing(*fields: str) -> list[str]:
        return [name for name in kept if any(before[name][field] != now[name][field] for field in fields)]

    runs_by_change = {
        "Runs have come in": sorted(now.keys() - before.keys()),
        "Runs are no longer in it": sorted(before.keys() - now.keys()),
        "Runs were replaced by other measurements": differing("content_sha256"),
        "Runs are described differently": differing(*_DESCRIPTION),
    }
    changes = [f"{change}: {listing(names)}." for change, names in runs_by_change.items() if names]
    if saved["comparison"]["results_sha256"] == present["comparison"]["results_sha256"]:
        return [*changes, "The ratios and p-values are the same."] if changes else []
    if changes:
        return [*changes, "The results differ."]
    causes = "its studies' other runs and so their q-values, the grouping of proteins, or the reference data"
    if saved["ionrepo"] != present["ionrepo"]:
        causes = f"ionrepo itself, which was {saved['ionrepo']} then, {causes}"
    return [f"Its runs are the same, but the results differ. What can have changed is {causes}."]
