"""Was this run any good?"""

import pandas as pd

from ionrepo.queries.frames import frame
from ionrepo.schema.session import Connection


def qc(db: Connection, run_ids: list[int]) -> pd.DataFrame:
    return frame(db, 'SELECT * FROM ionrepo.run_qc WHERE run_id = ANY(%s) ORDER BY run COLLATE "C"', [run_ids])
