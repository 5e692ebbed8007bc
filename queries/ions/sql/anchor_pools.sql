-- The strongest precursors of some runs of each study, in the columns of protein_pools. Each counts as a sequence of its own.
WITH sampled AS (SELECT * FROM unnest(%(studies)s::int[], %(runs)s::int[]) AS own (study, id))
SELECT study AS map, p.precursor_id, p.peptidoform, p.charge, p.channel, p.precursor_id AS sequence,
    length(p.sequence) AS length, false AS has_variable_modification, true AS is_proteotypic,
    '{}'::float8[] AS p1s, '{}'::int[] AS samples, run_ids
FROM (
    SELECT DISTINCT study, precursor_id FROM sampled, LATERAL (
        SELECT precursor_id FROM observation WHERE run_id = sampled.id AND ion_ids <> '{}'
        ORDER BY fragment_sum DESC NULLS LAST LIMIT %(each)s) strongest
) wanted JOIN named_precursor p USING (precursor_id)
JOIN (SELECT study, array_agg(id) AS run_ids FROM sampled GROUP BY 1) runs USING (study)
ORDER BY study, p.peptidoform COLLATE "C", p.charge, p.channel COLLATE "C"
