"""What is known of a peptide's precursors, also where their runs name no fragments?"""

from ionrepo.queries.ions.theoretical_mz import theoretical_precursor_mz
from ionrepo.queries.results.records import Record, records
from ionrepo.queries.selection.lookup import find_precursors, refusal, why_unconfident
from ionrepo.schema.connection.session import Connection


def peptide_precursors(db: Connection, typed: str, run_ids: list[int]) -> list[Record]:
    """Return a row for each of a peptide's precursors in these runs, or refuse it if they have none.

    The columns are those of precursors.sql, and then `theoretical_precursor_mz`.
    """
    precursor_ids = find_precursors(db, typed)
    rows = records(db, "ions/precursors", precursors=precursor_ids, runs=run_ids)
    if not rows:
        unseen = f"{typed} was not seen in the selected runs."
        raise refusal([why_unconfident(db, typed, precursor_ids, run_ids) or unseen])
    for row in rows:
        row["theoretical_precursor_mz"] = theoretical_precursor_mz(
            row["peptidoform"], row["charge"], row["channel"] or "", reported_mz=row["precursor_mz"]
        )
    return rows
