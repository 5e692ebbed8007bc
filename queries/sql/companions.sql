-- Protein groups by how consistently they are present with the target: in most of its runs, then in the
-- fewest others, then at the steadiest ratio to it.
WITH target AS MATERIALIZED (
    SELECT run_id, channel, sum(molar_fraction) AS molar_fraction
    FROM protein_amount WHERE group_id = ANY (%(groups)s) AND run_id = ANY (%(runs)s) GROUP BY 1, 2
), beside AS (
    SELECT a.group_id, count(DISTINCT run_id) AS n_together, avg(a.molar_fraction) AS molar_fraction,
        stddev_samp(ln(a.molar_fraction / t.molar_fraction)) AS ratio_sd
    FROM target t JOIN protein_amount a USING (run_id, channel)
    WHERE a.n_proteotypic > 0 AND a.group_id <> ALL (%(groups)s)
    GROUP BY a.group_id
    HAVING 2 * count(DISTINCT run_id) > (SELECT count(DISTINCT run_id) FROM target)
), ranked AS MATERIALIZED (
    SELECT b.*, (SELECT count(DISTINCT run_id) FROM protein_amount a
                 WHERE a.group_id = b.group_id AND a.run_id = ANY (%(runs)s)) AS n_runs
    FROM beside b
)
SELECT g.name, r.group_id, n_together::float8 / (SELECT count(DISTINCT run_id) FROM target) AS co_occurrence
FROM ranked r JOIN protein_group g ON g.id = r.group_id
WHERE NOT g.is_contaminant
ORDER BY n_together DESC, n_runs, ratio_sd, molar_fraction DESC, g.name COLLATE "C"
