-- Proteins' sequences, with the stretches that some peptides cover. A peptide counts wherever it occurs.
-- A stretch is its first and its last residue, counted from 1.
-- Parameters: accessions, of the proteins; peptides, their bare sequences.
SELECT accession, sequence,
    ARRAY(
        SELECT ARRAY[lower(stretch), upper(stretch) - 1]
        FROM unnest((
            SELECT range_agg(int4range(peptide.start, peptide.start + length(peptide.sequence)))
            FROM peptide_position AS peptide
            WHERE peptide.protein_id = protein.id AND peptide.sequence = ANY (%(peptides)s)
        )) AS stretch
    ) AS stretches
FROM protein
WHERE accession = ANY (%(accessions)s) AND sequence <> ''
ORDER BY accession COLLATE "C"
