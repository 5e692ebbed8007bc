-- The names of some precursors and of a set of proteins for each, in the order given.
SELECT p.peptidoform, p.sequence, p.charge, p.channel, coalesce(g.name, '') AS proteins, coalesce(g.genes, '') AS genes,
    -- Several proteins count as one where no peptide tells them apart, and they got one amount.
    coalesce(position(';' IN g.name) = 0 OR (SELECT true FROM protein_amount WHERE group_id = g.id LIMIT 1), false)
    -- The full rule is slow, so it is asked only where some run or FASTA knows the peptide otherwise.
    AND CASE WHEN coalesce(
        (SELECT true FROM named_precursor other JOIN observation o USING (precursor_id)
         WHERE other.sequence = p.sequence AND o.protein_set_id <> g.id LIMIT 1),
        (SELECT true FROM peptide_position x WHERE x.sequence = p.sequence AND x.protein_id NOT IN (
             SELECT protein_id FROM protein_set_member WHERE set_id = g.id) LIMIT 1))
    THEN is_proteotypic(p.sequence, string_to_array(g.name, ';'), ARRAY(
        SELECT DISTINCT organism_id FROM observation JOIN run ON id = run_id WHERE precursor_id = p.precursor_id))
    ELSE true END AS is_proteotypic
FROM unnest(%s::int[], %s::int[]) WITH ORDINALITY AS wanted (precursor_id, set_id, place)
JOIN named_precursor p USING (precursor_id)
LEFT JOIN protein_group g ON g.id = wanted.set_id
ORDER BY wanted.place
