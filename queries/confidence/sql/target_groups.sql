-- Counts of target protein groups: a row for each group, whose study is NULL, and a row for each study.
-- n_passing counts the studies in which a group passes, or the groups that pass in a study. The other counts are of runs.
-- Parameters: runs, their ids.
WITH selected_run AS MATERIALIZED (
    -- A tool's own q-values hold for the file that has them, so each such file is a study, with a negative number.
    SELECT run.id AS run_id, run.has_decoys,
        study_run.study_id IS NOT NULL AS is_computed,
        coalesce(study_run.study_id, -dense_rank() OVER (ORDER BY run.source_sha256)) AS study
    FROM run
    LEFT JOIN study_run ON study_run.run_id = run.id
    WHERE run.id = ANY (%(runs)s)
), group_in_run AS (
    SELECT group_id, run_id, bool_or(is_confident) AS is_confident, min(protein_q_value) AS q_value
    FROM scored_amount
    WHERE run_id = ANY (%(runs)s)
    GROUP BY group_id, run_id
), group_in_study AS (
    SELECT group_id, study, is_computed,
        min(q_value) FILTER (WHERE q_value <= 0.01::real) AS passing_q_value,
        count(*) AS n_runs,
        count(*) FILTER (WHERE is_confident) AS n_confident,
        count(*) FILTER (WHERE has_decoys) AS n_beside_decoys,
        count(*) FILTER (WHERE has_decoys AND is_confident) AS n_confident_beside_decoys
    FROM group_in_run
    JOIN selected_run USING (run_id)
    GROUP BY group_id, study, is_computed
)
SELECT study,
    bool_or(is_computed) AS is_computed,
    count(passing_q_value) AS n_passing,
    max(passing_q_value)::float8 AS highest_q,
    sum(n_runs) AS n_runs,
    sum(n_confident) AS n_confident,
    sum(n_beside_decoys) AS n_beside_decoys,
    sum(n_confident_beside_decoys) AS n_confident_beside_decoys
FROM group_in_study
GROUP BY GROUPING SETS (group_id, study)
