SELECT accession, entry_name, gene, description, length, is_contaminant
FROM ionrepo.protein_entries WHERE accession = ANY (%(accessions)s) ORDER BY accession COLLATE "C"
