-- The protein groups that pass in some runs: a row per group and source of q-values, with the best q_value.
-- A source is a ranking whose q-values were computed from decoys, or else a study's file. Its number is that of its
-- first run, and is_cut_at_decoy says whether a ranking's list ends because a decoy comes next.
-- Parameters: runs, their ids.
WITH source_of_run AS MATERIALIZED (
    SELECT run.id AS run_id, run.study_id, ranked_run.ranking_id,
        coalesce(ranked_run.ranking_id, min(run.id) OVER (PARTITION BY run.study_id, run.source_sha256)) AS source
    FROM run
    LEFT JOIN ranked_run ON ranked_run.run_id = run.id
    WHERE run.id = ANY (%(runs)s)
), seen AS (
    SELECT amount.group_id, study_id, ranking_id, source, min(amount.q_value) AS tools_q_value
    FROM protein_amount AS amount
    JOIN source_of_run USING (run_id)
    WHERE amount.run_id = ANY (%(runs)s) AND (ranking_id IS NOT NULL OR amount.q_value <= 0.01::real)
    GROUP BY amount.group_id, study_id, ranking_id, source
), scored AS (
    SELECT group_id, study_id, ranking_id, source,
        CASE
            WHEN ranking_id IS NULL THEN tools_q_value
            ELSE (
                SELECT min(computed.q_value)
                FROM protein_set_member AS member
                JOIN study_protein AS computed USING (protein_id)
                WHERE member.set_id = seen.group_id AND computed.ranking_id = seen.ranking_id AND NOT computed.is_decoy
            )
        END AS q_value
    FROM seen
    OFFSET 0
)
SELECT group_id, protein_set.name, study_id, source, ranking_id IS NOT NULL AS is_computed, q_value::float8 AS q_value,
    coalesce(ranking_id IN (SELECT ranking_id FROM study_protein WHERE is_decoy AND q_value > 0.01::real), false)
        AS is_cut_at_decoy
FROM scored
JOIN protein_set ON protein_set.id = group_id
WHERE q_value <= 0.01::real
