-- The precursors whose sequence every run lists for one set of proteins, and no FASTA puts outside it.
SELECT precursor_id, set_id
FROM (
    SELECT sequence, min(lowest) AS set_id, array_agg(precursor_id) AS precursor_ids
    FROM (SELECT precursor_id, min(protein_set_id) AS lowest, max(protein_set_id) AS highest FROM observation GROUP BY 1) listed
    JOIN named_precursor USING (precursor_id) GROUP BY 1 HAVING min(lowest) = max(highest)
) sole, unnest(precursor_ids) AS precursor_id
WHERE NOT EXISTS (
    SELECT FROM peptide_position x WHERE x.sequence = sole.sequence AND NOT EXISTS (
        SELECT FROM protein_set_member m WHERE (m.set_id, m.protein_id) = (sole.set_id, x.protein_id)))
