-- Where peptides start in their protein groups' first accession that has a sequence: a row per group and peptide.
-- Parameters: groups, their names; sequences, a peptide for each of them.
SELECT wanted.protein_group, wanted.sequence, min(peptide_position.start) AS start
FROM unnest(%(groups)s::text[], %(sequences)s::text[]) AS wanted (protein_group, sequence)
CROSS JOIN LATERAL (
    SELECT id
    FROM protein
    WHERE accession = ANY (string_to_array(split_part(wanted.protein_group, ' + ', 1), ';'))
        AND protein.sequence IS NOT NULL
    ORDER BY accession COLLATE "C"
    LIMIT 1
) AS entry
JOIN peptide_position ON (peptide_position.sequence, peptide_position.protein_id) = (wanted.sequence, entry.id)
GROUP BY wanted.protein_group, wanted.sequence
