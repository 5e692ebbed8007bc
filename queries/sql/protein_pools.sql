-- The precursors of some proteins' peptides, each with the runs in which the peptide was assigned to the protein.
SELECT a.map, p.precursor_id, p.peptidoform, p.charge, p.channel, p.sequence, length(p.sequence) AS length,
    p.has_variable_modification, a.is_proteotypic, a.run_ids
FROM (
    SELECT map, peptidoform_id, channel, array_agg(DISTINCT run_id) AS run_ids, bool_and(is_proteotypic) AS is_proteotypic
    FROM unnest(%(maps)s::int[], %(groups)s::int[]) AS wanted (map, group_id) JOIN peptide_amount USING (group_id)
    WHERE run_id + 0 = ANY (%(runs)s::int[]) GROUP BY 1, 2, 3
) a JOIN named_precursor p USING (peptidoform_id, channel)
ORDER BY a.map, p.peptidoform COLLATE "C", p.charge, p.channel COLLATE "C"
