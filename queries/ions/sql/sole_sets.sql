-- Returns the precursors whose sequence every run lists for one and the same set of proteins, and that no FASTA puts
-- in a protein outside it, each with the id of that "sole set". It has no parameters, and reads all observations.
WITH listed AS (
    SELECT precursor_id, min(protein_set_id) AS lowest_set_id, max(protein_set_id) AS highest_set_id
    FROM observation
    GROUP BY precursor_id
), sole AS (
    SELECT sequence, min(lowest_set_id) AS set_id, array_agg(precursor_id) AS precursor_ids
    FROM listed
    JOIN named_precursor USING (precursor_id)
    GROUP BY sequence
    HAVING min(lowest_set_id) = max(highest_set_id)
)
SELECT precursor_id, set_id
FROM sole, unnest(precursor_ids) AS precursor_id
WHERE NOT EXISTS (
    SELECT
    FROM peptide_position in_fasta
    WHERE in_fasta.sequence = sole.sequence AND NOT EXISTS (
        SELECT
        FROM protein_set_member member
        WHERE (member.set_id, member.protein_id) = (sole.set_id, in_fasta.protein_id)
    )
)
