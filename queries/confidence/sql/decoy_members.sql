-- The sets of proteins that each run lists for its decoys: a row per run, set and member, with the set's best q-value.
-- A decoy without a protein, as MaxQuant's, stands for one: its negated peptidoform_id is both set and member.
-- Parameters: runs, their ids.
SELECT run_id, set_id, coalesce(member.protein_id, set_id) AS protein_id, q_value
FROM (
    SELECT decoy.run_id,
        coalesce(decoy.protein_set_id, -precursor.peptidoform_id) AS set_id,
        min(coalesce(decoy.protein_q_value, computed.protein_q_value))::float8 AS q_value
    FROM side_observation AS decoy
    JOIN precursor ON precursor.id = decoy.precursor_id
    LEFT JOIN ranked_run USING (run_id)
    LEFT JOIN study_precursor AS computed
        ON (computed.precursor_id, computed.ranking_id) = (decoy.precursor_id, ranked_run.ranking_id)
            AND computed.is_decoy
    WHERE decoy.run_id = ANY (%(runs)s) AND decoy.is_decoy AND decoy.kind = 'intact'
    GROUP BY 1, 2
) AS listed
LEFT JOIN protein_set_member AS member USING (set_id)
