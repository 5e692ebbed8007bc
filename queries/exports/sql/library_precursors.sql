-- Returns the names of some precursors, each with the accessions and genes of a set of proteins and whether it is
-- proteotypic for that set, in the order given.
-- Parameters: precursors (ids), sets (the id of each one's set of proteins, or 0), runs (ids, whose organisms count).
SELECT precursor.peptidoform, precursor.sequence, precursor.charge, precursor.channel,
    coalesce(listed.name, '') AS proteins,
    coalesce(listed.genes, '') AS genes,
    -- Several proteins count as one where no peptide tells them apart, and they got one amount.
    coalesce(
        position(';' IN listed.name) = 0 OR (SELECT true FROM protein_amount WHERE group_id = listed.id LIMIT 1),
        false
    )
    -- The full rule is slow, so it is asked only where some run or FASTA knows the peptide otherwise.
    AND CASE WHEN coalesce(
        (
            SELECT true
            FROM named_precursor any_form
            JOIN observation USING (precursor_id)
            WHERE any_form.sequence = precursor.sequence AND observation.protein_set_id <> listed.id
            LIMIT 1
        ),
        (
            SELECT true
            FROM peptide_position in_fasta
            WHERE in_fasta.sequence = precursor.sequence
                AND in_fasta.protein_id NOT IN (SELECT protein_id FROM protein_set_member WHERE set_id = listed.id)
            LIMIT 1
        )
    )
    THEN is_proteotypic(precursor.sequence, string_to_array(listed.name, ';'), ARRAY(
        SELECT DISTINCT organism_id
        FROM observation
        JOIN run ON run.id = run_id
        WHERE precursor_id = precursor.precursor_id AND run_id = ANY (%(runs)s::int[])
    ))
    ELSE true END AS is_proteotypic
FROM unnest(%(precursors)s::int[], %(sets)s::int[]) WITH ORDINALITY AS wanted (precursor_id, set_id, place)
JOIN named_precursor precursor USING (precursor_id)
LEFT JOIN protein_group listed ON listed.id = wanted.set_id
ORDER BY wanted.place
