-- Each of some runs' strongest precursors, in the columns of protein_pools. Each counts as a sequence of its own.
SELECT 0 AS map, p.precursor_id, p.peptidoform, p.charge, p.channel, p.precursor_id AS sequence,
    length(p.sequence) AS length, false AS has_variable_modification, true AS is_proteotypic,
    NULL::float8 AS p1_cv, %(runs)s::int[] AS run_ids
FROM (
    SELECT DISTINCT precursor_id FROM unnest(%(runs)s::int[]) AS r (id), LATERAL (
        SELECT precursor_id FROM observation WHERE run_id = r.id AND ion_ids <> '{}'
        ORDER BY fragment_sum DESC NULLS LAST LIMIT %(each)s) strongest
) wanted JOIN named_precursor p USING (precursor_id)
ORDER BY p.peptidoform COLLATE "C", p.charge, p.channel COLLATE "C"
