"""Which studies and samples does the repository hold?"""

import pandas as pd

from ionrepo.queries.results.frames import frame
from ionrepo.queries.selection.groupings import natural_key
from ionrepo.schema.connection.session import Connection


def studies(db: Connection, run_ids: list[int]) -> pd.DataFrame:
    """Return the rows of the view `studies` that have any of these runs, in order of name."""
    query = "SELECT * FROM ionrepo.studies WHERE study_id IN (SELECT study_id FROM run WHERE id = ANY(%s))"
    table = frame(db, query, [run_ids])
    return table.sort_values("study", key=_natural_ranks, ignore_index=True)


def samples(db: Connection, run_ids: list[int]) -> pd.DataFrame:
    """Return the rows of the view `samples` that these runs measured: by study, and in its sheet's order."""
    table = frame(
        db,
        """SELECT samples.*, measured.first_row
           FROM ionrepo.samples
           JOIN (
               SELECT sample_id, min(coalesce((channels -> channel ->> 'sheet_row')::int, sheet_row)) AS first_row
               FROM sample_run
               JOIN run ON run.id = run_id
               WHERE run_id = ANY(%s)
               GROUP BY sample_id
           ) AS measured USING (sample_id)""",
        [run_ids],
    )
    in_order = table.sort_values(["study", "first_row", "condition", "sample"], key=_natural_ranks, ignore_index=True)
    return in_order.drop(columns="first_row")


def _natural_ranks(values: pd.Series) -> pd.Series:
    """Return numbers that sort as the values do, with S2 before S10."""
    in_order = sorted(values.dropna().unique(), key=lambda value: natural_key(str(value)))
    return values.map({value: rank for rank, value in enumerate(in_order)})
