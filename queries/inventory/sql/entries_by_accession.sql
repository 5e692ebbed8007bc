-- What is known of some proteins: a row each.
-- Parameters: accessions, as they are stored.
SELECT accession, entry_name, gene, description, length, is_contaminant
FROM ionrepo.protein_entries
WHERE accession = ANY (%(accessions)s)
ORDER BY accession COLLATE "C"
