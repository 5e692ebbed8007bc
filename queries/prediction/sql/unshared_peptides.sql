-- Those of some peptides that no other stored sequence of the organism holds, with I = L. A protein of unknown
-- organism counts as of any.
-- Parameters: peptides; the accessions and sequences of their own protein, which are not "other"; its taxon (or NULL).
WITH other_proteins AS MATERIALIZED (
    SELECT string_agg(replace(sequence, 'I', 'L'), ' ') AS sequences
    FROM protein
    WHERE accession <> ALL (%(accessions)s)
        AND sequence <> ALL (%(sequences)s)
        AND coalesce(taxon_id = %(taxon)s, true)
)
SELECT peptide
FROM unnest(%(peptides)s::text[]) peptide, other_proteins
WHERE coalesce(position(replace(peptide, 'I', 'L') IN sequences), 0) = 0
