"""What does the repository hold?"""

import pandas as pd

from ionrepo.queries.frames import frame, named
from ionrepo.schema.session import Connection


def runs(db: Connection, run_ids: list[int]) -> pd.DataFrame:
    return frame(db, 'SELECT * FROM ionrepo.runs WHERE run_id = ANY(%s) ORDER BY run COLLATE "C"', [run_ids])


def stats(db: Connection, run_ids: list[int]) -> pd.DataFrame:
    return named(db, "stats", runs=run_ids)
