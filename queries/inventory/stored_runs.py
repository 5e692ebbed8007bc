"""What does the repository hold?"""

import pandas as pd

from ionrepo.queries.results.frames import frame
from ionrepo.schema.connection.session import Connection


def runs(db: Connection, run_ids: list[int]) -> pd.DataFrame:
    return frame(db, 'SELECT * FROM ionrepo.runs WHERE run_id = ANY(%s) ORDER BY run COLLATE "C"', [run_ids])


def metadata(db: Connection, run_ids: list[int]) -> pd.DataFrame:
    """What users said of the runs. It is quicker than `runs`, which counts proteins."""
    columns = "run, experiment, organism, tissue, condition, instrument, laboratory, sample, fraction, acquired_at"
    query = f"SELECT {columns}, attributes, uploaded_by FROM ionrepo.runs WHERE run_id = ANY(%s)"
    return frame(db, f'{query} ORDER BY run COLLATE "C"', [run_ids])


def precursors(db: Connection, run_id: int) -> pd.DataFrame:
    columns = "charge, precursor_mz, rt_min, mass_error_ppm, fwhm_min, peak_width_min"
    return frame(db, f"SELECT {columns} FROM ionrepo.precursors WHERE run_id = %s", [run_id])
