-- A row for each protein that goes by one of some names, and then for each other one with an identical sequence.
-- Parameters: names, case-folded.
WITH named AS (
    SELECT DISTINCT protein_id
    FROM protein_name
    WHERE folded = ANY (%(names)s)
), twin AS (
    -- Identical sequences share a checksum or a UniParc identifier.
    SELECT same_identifier.protein_id, protein.accession AS identical_to
    FROM named
    JOIN protein ON protein.id = named.protein_id
    JOIN protein_name AS identifier USING (protein_id)
    JOIN protein_name AS same_identifier USING (kind, folded)
    WHERE kind IN ('checksum', 'uniparc') AND same_identifier.protein_id <> identifier.protein_id
)
SELECT entry.accession, entry.entry_name, entry.gene, organism.name AS organism, entry.taxon_id, entry.length,
    entry.uniparc, entry.checksum,
    (SELECT string_agg(DISTINCT identical_to, ';') FROM twin WHERE twin.protein_id = protein.id) AS identical_to,
    (
        SELECT count(DISTINCT amount.run_id)
        FROM protein_set_member AS membership
        JOIN peptide_amount AS amount ON amount.group_id = membership.set_id
        WHERE membership.protein_id = protein.id
    ) AS n_runs,
    entry.is_contaminant, entry.description
FROM protein
JOIN ionrepo.protein_entries AS entry USING (accession)
LEFT JOIN organism ON organism.id = entry.taxon_id
WHERE protein.id IN (SELECT protein_id FROM named UNION SELECT protein_id FROM twin)
ORDER BY protein.id NOT IN (SELECT protein_id FROM named), entry.accession COLLATE "C"
