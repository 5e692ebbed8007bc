-- The proteins that go by these names, and those with an identical sequence.
WITH named AS (SELECT DISTINCT protein_id FROM protein_name WHERE folded = ANY (%(names)s)),
twins AS (
    SELECT other.protein_id, p.accession AS identical_to
    FROM named JOIN protein p ON p.id = protein_id JOIN protein_name own USING (protein_id)
    JOIN protein_name other USING (kind, folded)
    WHERE kind IN ('checksum', 'uniparc') AND other.protein_id <> own.protein_id
)
SELECT e.accession, e.entry_name, e.gene, o.name AS organism, e.taxon_id, e.length, e.uniparc, e.checksum,
    (SELECT string_agg(DISTINCT identical_to, ';') FROM twins t WHERE t.protein_id = p.id) AS identical_to,
    (SELECT count(DISTINCT a.run_id) FROM protein_set_member m JOIN peptide_amount a ON a.group_id = m.set_id
     WHERE m.protein_id = p.id) AS n_runs,
    e.is_contaminant, e.description
FROM protein p JOIN ionrepo.protein_entries e USING (accession) LEFT JOIN organism o ON o.id = e.taxon_id
WHERE p.id IN (SELECT protein_id FROM named UNION SELECT protein_id FROM twins)
ORDER BY p.id NOT IN (SELECT protein_id FROM named), e.accession COLLATE "C"
