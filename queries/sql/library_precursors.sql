-- The names of some precursors and of a set of proteins for each, in the order given.
SELECT p.peptidoform, p.sequence, p.charge, p.channel, coalesce(g.name, '') AS proteins, coalesce(g.genes, '') AS genes,
    -- Several proteins count as one where no peptide tells them apart, and they got one amount.
    coalesce(position(';' IN g.name) = 0 OR (SELECT true FROM protein_amount WHERE group_id = g.id LIMIT 1), false)
        AS is_proteotypic
FROM unnest(%s::int[], %s::int[]) WITH ORDINALITY AS wanted (precursor_id, set_id, place)
JOIN named_precursor p USING (precursor_id)
LEFT JOIN protein_group g ON g.id = wanted.set_id
ORDER BY wanted.place
