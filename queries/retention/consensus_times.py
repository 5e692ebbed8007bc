"""Peptides' median standardized times."""

from ionrepo.schema.connection.session import Connection


def consensus_times(db: Connection, peptidoforms: list[str], run_ids: list[int]) -> dict[str, float]:
    """Return each peptide's median rt_std in these runs, in the order of their names.

    Scales cannot be pooled, so all times are on the one that has most of the peptides. The others are left out.
    """
    rows = db.execute(
        """WITH medians AS (
               SELECT rt_scale, peptidoform, percentile_cont(0.5) WITHIN GROUP (ORDER BY rt_std) AS rt_std
               FROM named_precursor JOIN curated_observation USING (precursor_id)
               WHERE peptidoform = ANY(%s) AND run_id = ANY(%s) AND rt_std IS NOT NULL
               GROUP BY rt_scale, peptidoform)
           SELECT peptidoform, rt_std FROM medians
           WHERE rt_scale = (SELECT mode() WITHIN GROUP (ORDER BY rt_scale COLLATE "C") FROM medians)
           ORDER BY peptidoform""",
        [peptidoforms, run_ids],
    )
    return dict(rows.fetchall())
