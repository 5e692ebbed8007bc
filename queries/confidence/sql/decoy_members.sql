-- The sets of proteins that each run lists for its decoys. A decoy without a protein, as MaxQuant's, stands for one.
SELECT run_id, study, set_id, coalesce(m.protein_id, set_id) AS protein_id, q_value
FROM (
    SELECT o.run_id, coalesce(s.study_id, 0) AS study, coalesce(o.protein_set_id, -p.peptidoform_id) AS set_id,
        min(coalesce(o.protein_q_value, c.protein_q_value))::float8 AS q_value
    FROM side_observation o
    JOIN precursor p ON p.id = o.precursor_id
    LEFT JOIN study_run s USING (run_id)
    LEFT JOIN study_precursor c ON (c.precursor_id, c.study_id) = (o.precursor_id, s.study_id) AND c.is_decoy
    WHERE o.run_id = ANY (%(runs)s) AND o.is_decoy AND o.kind = 'intact'
    GROUP BY 1, 2, 3
) listed
LEFT JOIN protein_set_member m USING (set_id)
