-- Returns the best score of each target and decoy precursor in some runs, once for each set of proteins that it is
-- listed under: precursor_id, is_decoy, sequence, proteins, score. Where a tool gives no score, a low q-value is a
-- good one.
--   runs: the runs' ids
SELECT precursor_id, is_decoy, sequence, protein_set.name AS proteins, score
FROM (
    SELECT precursor_id, is_decoy, protein_set_id, max(coalesce(score, -q_value)) AS score
    FROM (
        SELECT precursor_id, false AS is_decoy, protein_set_id, score, q_value
        FROM observation
        WHERE run_id = ANY (%(runs)s)
        UNION ALL
        SELECT precursor_id, true AS is_decoy, protein_set_id, score, q_value
        FROM side_observation
        WHERE run_id = ANY (%(runs)s) AND is_decoy AND kind = 'intact'
    ) AS matches
    GROUP BY precursor_id, is_decoy, protein_set_id
) AS best
JOIN named_precursor USING (precursor_id)
LEFT JOIN protein_set ON protein_set.id = protein_set_id
WHERE score IS NOT NULL
