"""Peptides' median standardized times."""

from ionrepo.schema.session import Connection


def consensus_times(db: Connection, peptidoforms: list[str], run_ids: list[int]) -> dict[str, float]:
    """Of those that have a time in these runs, in the order of their names."""
    rows = db.execute(
        """SELECT peptidoform, percentile_cont(0.5) WITHIN GROUP (ORDER BY rt_std)
           FROM named_precursor JOIN curated_observation USING (precursor_id)
           WHERE peptidoform = ANY(%s) AND run_id = ANY(%s) AND rt_std IS NOT NULL GROUP BY 1 ORDER BY 1""",
        [peptidoforms, run_ids],
    )
    return dict(rows.fetchall())
