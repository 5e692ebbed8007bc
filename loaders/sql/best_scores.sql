-- Each precursor's best score in these runs, under each set of proteins. Without a score, a low q-value is a good one.
SELECT precursor_id, is_decoy, sequence, s.name AS proteins, score
FROM (
    SELECT precursor_id, is_decoy, protein_set_id, max(coalesce(score, -q_value)) AS score
    FROM (
        SELECT precursor_id, false AS is_decoy, protein_set_id, score, q_value
        FROM observation WHERE run_id = ANY (%(runs)s)
        UNION ALL
        SELECT precursor_id, true, protein_set_id, score, q_value
        FROM side_observation WHERE run_id = ANY (%(runs)s) AND is_decoy AND kind = 'intact'
    ) matches GROUP BY 1, 2, 3
) best
JOIN named_precursor USING (precursor_id)
LEFT JOIN protein_set s ON s.id = protein_set_id
WHERE score IS NOT NULL
