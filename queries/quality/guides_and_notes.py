"""What a laboratory has recorded of its instruments: guide sets and dated notes."""

from collections.abc import Iterable

import pandas as pd

from ionrepo.queries.quality.history import NO_GUIDE_SET, run_history
from ionrepo.queries.results.frames import frame
from ionrepo.schema.connection.session import Connection
from ionrepo.science.quality.control_charts import MIN_GUIDES


def guide_sets(db: Connection, run_ids: list[int] | None = None) -> pd.DataFrame:
    """Return a row per guide set: all, or those that hold one of the runs.

    The columns are `guide_set`, `series`, `n_runs`, `is_used`, `first_at`, `last_at`, `runs`, `added_by` and
    `added_at`. A set whose runs were edited into different series has a row for each.
    """
    history = run_history(db)
    guide_runs = history[history["guide_set"] != NO_GUIDE_SET]
    if run_ids is not None:
        wanted_sets = guide_runs.loc[guide_runs["run_id"].isin(run_ids), "guide_set"]
        guide_runs = guide_runs[guide_runs["guide_set"].isin(wanted_sets)]
    table = guide_runs.groupby(["guide_set", "series"], as_index=False).agg(
        n_runs=("run", "size"),
        first_at=("acquired_at", "first"),
        last_at=("acquired_at", "last"),
        runs=("run", ";".join),
    )
    table.insert(table.columns.get_loc("first_at"), "is_used", table["n_runs"] >= MIN_GUIDES)
    return table.merge(frame(db, "SELECT id AS guide_set, added_by, added_at FROM guide_set"))


def notes(db: Connection, instruments: Iterable[str] | None = None) -> pd.DataFrame:
    """Return the view `qc_notes` by date: all of it, or the notes on these instruments and those on every one."""
    return frame(
        db,
        """SELECT *
           FROM ionrepo.qc_notes
           WHERE %(names)s::text[] IS NULL OR instrument IS NULL OR instrument = ANY(%(names)s)
           ORDER BY happened_at, note_id""",
        {"names": None if instruments is None else list(instruments)},
    )
