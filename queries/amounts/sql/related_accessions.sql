-- The accessions of some proteins' isoforms and orthologues, their own included.
-- Parameters: accessions, of the proteins; stems, the same without an isoform's number, as P02768 for P02768-2.

-- Those with the same gene.
SELECT accession
FROM protein
WHERE id IN (
    SELECT same_gene.protein_id
    FROM protein AS target
    JOIN protein_name AS gene ON gene.protein_id = target.id
    JOIN protein_name AS same_gene USING (kind, folded)
    WHERE target.accession = ANY (%(accessions)s) AND kind = 'gene' AND gene.is_certain AND same_gene.is_certain
)
UNION
-- Those with the same stem, and an isoform's number of up to 40 or none.
SELECT protein.accession
FROM unnest(%(stems)s::text[]) AS stem
CROSS JOIN generate_series(0, 40) AS isoform
JOIN protein ON protein.accession = stem || CASE isoform WHEN 0 THEN '' ELSE '-' || isoform END
