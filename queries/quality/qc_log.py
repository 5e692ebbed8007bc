"""What a laboratory has recorded of its instruments: guide sets and dated notes."""

from collections.abc import Iterable

import pandas as pd

from ionrepo.queries.quality.qc_peers import history
from ionrepo.queries.results.frames import frame
from ionrepo.schema.connection.session import Connection
from ionrepo.science.quality.control_charts import MIN_GUIDES


def guide_sets(db: Connection, run_ids: list[int] | None = None) -> pd.DataFrame:
    """A row per guide set that holds one of the runs. A set whose runs were edited apart has a row per series."""
    runs = history(db).query("guide_set > 0")
    if run_ids is not None:
        runs = runs[runs["guide_set"].isin(runs.loc[runs["run_id"].isin(run_ids), "guide_set"])]
    table = runs.groupby(["guide_set", "series"], as_index=False).agg(
        n_runs=("run", "size"),
        first_at=("acquired_at", "first"),
        last_at=("acquired_at", "last"),
        runs=("run", ";".join),
    )
    table.insert(3, "is_used", table["n_runs"] >= MIN_GUIDES)
    return table.merge(frame(db, "SELECT id AS guide_set, added_by, added_at FROM guide_set"))


def notes(db: Connection, instruments: Iterable[str] | None = None) -> pd.DataFrame:
    """The notes on these instruments, and those on all, by date."""
    return frame(
        db,
        """SELECT * FROM ionrepo.qc_notes WHERE %(names)s::text[] IS NULL OR instrument IS NULL
               OR instrument = ANY(%(names)s) ORDER BY happened_at, note_id""",
        {"names": None if instruments is None else list(instruments)},
    )
