-- A row for each protein group, and one for each study. A tool's own q-values hold for the file that has them.
WITH chosen AS MATERIALIZED (
    SELECT r.id AS run_id, r.has_decoys, s.study_id IS NOT NULL AS is_computed,
        coalesce(s.study_id, -dense_rank() OVER (ORDER BY r.source_sha256)) AS study
    FROM run r LEFT JOIN study_run s ON s.run_id = r.id WHERE r.id = ANY (%(runs)s)
), seen AS (
    SELECT group_id, run_id, bool_or(is_confident) AS is_confident, min(protein_q_value) AS q_value
    FROM scored_amount WHERE run_id = ANY (%(runs)s) GROUP BY 1, 2
), in_study AS (
    SELECT group_id, study, is_computed, min(q_value) FILTER (WHERE q_value <= 0.01::real) AS q_value,
        count(*) AS n_runs, count(*) FILTER (WHERE is_confident) AS n_confident,
        count(*) FILTER (WHERE has_decoys) AS n_beside,
        count(*) FILTER (WHERE has_decoys AND is_confident) AS n_confident_beside
    FROM seen JOIN chosen USING (run_id)
    GROUP BY 1, 2, 3
)
SELECT study, bool_or(is_computed) AS is_computed, count(q_value) AS n_passing, max(q_value)::float8 AS highest_q,
    sum(n_runs) AS n_runs, sum(n_confident) AS n_confident, sum(n_beside) AS n_beside,
    sum(n_confident_beside) AS n_confident_beside
FROM in_study GROUP BY GROUPING SETS (group_id, study)
