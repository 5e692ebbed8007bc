-- The pooled ions of each of some runs' strongest precursors.
SELECT p.precursor_id, p.sequence, p.peptidoform, p.charge, p.channel, i.name AS ion, x.*, true AS is_proteotypic
FROM (
    SELECT DISTINCT precursor_id FROM unnest(%(runs)s::int[]) AS r (id), LATERAL (
        SELECT precursor_id FROM observation WHERE run_id = r.id AND ion_ids <> '{}'
        ORDER BY fragment_sum DESC NULLS LAST LIMIT %(each)s) strongest
) wanted
JOIN named_precursor p USING (precursor_id)
CROSS JOIN pooled_ions(p.precursor_id, %(runs)s::int[], false) x
JOIN ion i ON i.id = x.ion_id
