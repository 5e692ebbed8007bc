"""What reference data is loaded, and what does it say of a protein?"""

import pandas as pd

from ionrepo.queries.results.frames import frame, frame_from_sql_file
from ionrepo.queries.selection.lookup import require_known
from ionrepo.schema.connection.session import Connection


def loaded_files(db: Connection) -> pd.DataFrame:
    """Return a row per reference file, the oldest first: `file`, `kind`, `n_entries`, `loaded_at` and `sha256`."""
    query = "SELECT name AS file, kind, n_entries, loaded_at, sha256 FROM reference_file ORDER BY loaded_at, name"
    return frame(db, query)


def libraries(db: Connection) -> pd.DataFrame:
    """Return the view `libraries`, in order of name."""
    return frame(db, "SELECT * FROM ionrepo.libraries ORDER BY library")


def protein_entries(db: Connection, typed: list[str]) -> pd.DataFrame:
    """Return the typed proteins and those with identical sequences, with the columns of `sql/protein_entries.sql`."""
    folded_names = [name for text in typed for name in require_known(db, text)]
    return frame_from_sql_file(db, "inventory/protein_entries", names=folded_names)
