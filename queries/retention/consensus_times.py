"""Peptides' median standardized times."""

from ionrepo.schema.connection.session import Connection


def consensus_times(db: Connection, peptidoforms: list[str], run_ids: list[int]) -> dict[str, float]:
    """On the one scale that has most of them in these runs, and in the order of their names."""
    rows = db.execute(
        """WITH medians AS (
               SELECT rt_scale, peptidoform, percentile_cont(0.5) WITHIN GROUP (ORDER BY rt_std) AS rt_std
               FROM named_precursor JOIN curated_observation USING (precursor_id)
               WHERE peptidoform = ANY(%s) AND run_id = ANY(%s) AND rt_std IS NOT NULL GROUP BY 1, 2)
           SELECT peptidoform, rt_std FROM medians
           WHERE rt_scale = (SELECT mode() WITHIN GROUP (ORDER BY rt_scale COLLATE "C") FROM medians) ORDER BY 1""",
        [peptidoforms, run_ids],
    )
    return dict(rows.fetchall())
