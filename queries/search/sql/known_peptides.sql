-- Every peptidoform of some runs and libraries, with all the proteins that any of them lists for it.
SELECT p.peptidoform, string_agg(DISTINCT protein.accession, ';') AS proteins
FROM (
    SELECT precursor_id, protein_set_id FROM curated_observation WHERE run_id = ANY (%(runs)s)
    UNION SELECT precursor_id, protein_set_id FROM reference_spectrum WHERE library_id = ANY (%(libraries)s)
) seen
JOIN named_precursor p USING (precursor_id)
LEFT JOIN protein_set_member m ON m.set_id = seen.protein_set_id
LEFT JOIN protein ON protein.id = m.protein_id
GROUP BY 1 ORDER BY p.peptidoform COLLATE "C"
