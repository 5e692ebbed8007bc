-- Returns the best score of each target and decoy precursor in some runs, once for each set of proteins that it is
-- listed under: precursor_id, is_decoy, set_id (0 for none), score, sequence and proteins. Where a tool gives no score,
-- a low q-value is a good one.
--   runs: the runs' ids
SELECT precursor_id, is_decoy, coalesce(protein_set_id, 0) AS set_id, score, sequence, protein_set.name AS proteins
FROM (
    SELECT precursor_id, is_decoy, protein_set_id, max(coalesce(score, -q_value)) AS score
    FROM competing_match
    WHERE run_id = ANY (%(runs)s)
    GROUP BY precursor_id, is_decoy, protein_set_id
) AS best
JOIN named_precursor USING (precursor_id)
LEFT JOIN protein_set ON protein_set.id = protein_set_id
WHERE score IS NOT NULL
