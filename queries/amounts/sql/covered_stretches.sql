-- Proteins' sequences, with the stretches that some peptides cover. A peptide counts wherever it occurs.
SELECT accession, sequence, ARRAY(
    SELECT ARRAY[lower(own), upper(own) - 1] FROM unnest((
        SELECT range_agg(int4range(x.start, x.start + length(x.sequence))) FROM peptide_position x
        WHERE x.protein_id = p.id AND x.sequence = ANY (%(peptides)s))) AS own) AS stretches
FROM protein p WHERE accession = ANY (%(accessions)s) AND sequence <> '' ORDER BY accession COLLATE "C"
