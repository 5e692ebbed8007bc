-- Returns the best scores of some runs' targets and decoys, in two kinds of rows, which one pass gives:
--   with a precursor_id: its best in any run, once for each set of proteins that it is listed under, with its
--       `sequence` and the `proteins`. Where a tool gives no score, a low q-value is a good one;
--   with a run_id: the best of a set of proteins in that run, if the tool gives scores.
-- Both have is_decoy, set_id (0 for none) and score.
--   runs: the runs' ids
WITH best AS MATERIALIZED (
    SELECT precursor_id, run_id, is_decoy, coalesce(protein_set_id, 0) AS set_id,
        CASE WHEN run_id IS NULL THEN max(coalesce(score, -q_value)) ELSE max(score) END AS score
    FROM (
        SELECT precursor_id, run_id, false AS is_decoy, protein_set_id, score, q_value
        FROM observation
        WHERE run_id = ANY (%(runs)s)
        UNION ALL
        SELECT precursor_id, run_id, true AS is_decoy, protein_set_id, score, q_value
        FROM side_observation
        WHERE run_id = ANY (%(runs)s) AND is_decoy AND kind = 'intact'
    ) AS matches
    GROUP BY is_decoy, protein_set_id, GROUPING SETS (precursor_id, run_id)
)
SELECT precursor_id, NULL AS run_id, is_decoy, set_id, score, sequence, protein_set.name AS proteins
FROM best
JOIN named_precursor USING (precursor_id)
LEFT JOIN protein_set ON protein_set.id = set_id
WHERE score IS NOT NULL
UNION ALL
SELECT NULL, run_id, is_decoy, set_id, score, NULL, NULL
FROM best
WHERE run_id IS NOT NULL AND set_id <> 0 AND score IS NOT NULL
