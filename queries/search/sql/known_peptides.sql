-- A row for each peptidoform of some runs and libraries, with all the proteins that any of them lists for it.
-- Parameters: runs (ids), libraries (ids).
SELECT precursor.peptidoform, string_agg(DISTINCT protein.accession, ';') AS proteins
FROM (
    SELECT precursor_id, protein_set_id FROM curated_observation WHERE run_id = ANY (%(runs)s)
    UNION
    SELECT precursor_id, protein_set_id FROM reference_spectrum WHERE library_id = ANY (%(libraries)s)
) seen
JOIN named_precursor precursor USING (precursor_id)
LEFT JOIN protein_set_member member ON member.set_id = seen.protein_set_id
LEFT JOIN protein ON protein.id = member.protein_id
GROUP BY precursor.peptidoform
ORDER BY precursor.peptidoform COLLATE "C"
