-- Returns the rows of the table `run_scores` for those of some runs that have none yet.
--   runs: the runs' ids
SELECT run.id AS run_id, scores.*
FROM run,
LATERAL (
    SELECT array_agg(protein_set_id) AS set_ids, array_agg(is_decoy) AS are_decoys, array_agg(score) AS scores
    FROM (
        SELECT protein_set_id, is_decoy, max(score) AS score
        FROM competing_match
        WHERE run_id = run.id AND protein_set_id IS NOT NULL AND score IS NOT NULL
        GROUP BY protein_set_id, is_decoy
    ) AS best
) AS scores
WHERE run.id = ANY (%(runs)s) AND run.id NOT IN (SELECT run_id FROM run_scores)
