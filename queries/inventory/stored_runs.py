"""Which runs does the repository hold?"""

import pandas as pd

from ionrepo.queries.results.frames import frame
from ionrepo.schema.connection.session import Connection


def runs(db: Connection, run_ids: list[int]) -> pd.DataFrame:
    """Return these runs' rows of the view `runs`, in order of name."""
    return frame(db, 'SELECT * FROM ionrepo.runs WHERE run_id = ANY(%s) ORDER BY run COLLATE "C"', [run_ids])


def metadata(db: Connection, run_ids: list[int]) -> pd.DataFrame:
    """Return only the columns of `runs` that users stated. That is quicker, as no proteins are counted."""
    return frame(
        db,
        """SELECT run, study, experiment, organism, tissue, condition, instrument, laboratory, sample, fraction,
               acquired_at, attributes, uploaded_by
           FROM ionrepo.runs
           WHERE run_id = ANY(%s)
           ORDER BY run COLLATE "C" """,
        [run_ids],
    )


def precursors(db: Connection, run_id: int) -> pd.DataFrame:
    """Return a row per precursor of one run, with the columns whose distributions its quality report draws."""
    return frame(
        db,
        """SELECT charge, precursor_mz, rt_min, mass_error_ppm, fwhm_min, peak_width_min
           FROM ionrepo.precursors
           WHERE run_id = %s""",
        [run_id],
    )


def logged_changes(db: Connection, *, run: str | None, study: str | None) -> pd.DataFrame:
    """Return the view `changes`, the latest first: all of it, or the rows with these exact names."""
    query = """SELECT *
               FROM ionrepo.changes
               WHERE run = coalesce(%s, run) AND study = coalesce(%s, study)
               ORDER BY changed_at DESC, change_id"""
    return frame(db, query, [run, study])
