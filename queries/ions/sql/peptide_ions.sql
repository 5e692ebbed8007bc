-- Every ion of some precursors, pooled over the selected runs. p1 is that in the peptide's most frequent group.
SELECT own.protein_group, p.precursor_id, p.sequence, p.peptidoform, p.charge, p.channel, i.name AS ion, x.*,
    own.p1_mean, own.p1_cv, coalesce(own.is_proteotypic, false) AS is_proteotypic, p.has_variable_modification,
    i.loss IS NOT NULL AS is_loss, i.ordinal = length(p.sequence) AS is_unfragmented
FROM named_precursor p
LEFT JOIN LATERAL (
    SELECT name AS protein_group, avg(p1) AS p1_mean, stddev_samp(p1) / avg(p1) AS p1_cv,
        is_proteotypic(p.sequence, string_to_array(name, ';'), array_agg(DISTINCT organism_id)) AS is_proteotypic
    FROM (
        SELECT DISTINCT coalesce(r.summed_runs[1], r.id), s.name, a.p1, a.segmented_intensity, r.organism_id,
            r.acquisition <> 'DDA' OR bool_and(r.acquisition = 'DDA') OVER () AS is_counted
        FROM confident_peptide_amount a JOIN protein_set s ON s.id = a.group_id JOIN run r ON r.id = a.run_id
        WHERE a.peptidoform_id = p.peptidoform_id AND a.channel = p.channel AND a.run_id = ANY (%(runs)s)
            AND a.group_id = ANY (ARRAY(
                SELECT DISTINCT other.set_id
                FROM observation o
                JOIN protein_set_member listed ON listed.set_id = o.protein_set_id
                JOIN protein_set_member other USING (protein_id)
                WHERE o.precursor_id = p.precursor_id))
    ) per_sample
    WHERE is_counted GROUP BY name ORDER BY count(p1) DESC, sum(segmented_intensity) DESC, name COLLATE "C" LIMIT 1
) own ON true
CROSS JOIN pooled_ions(p.precursor_id, %(runs)s::int[], %(intact_only)s) x
JOIN ion i ON i.id = x.ion_id
WHERE p.precursor_id = ANY (%(precursors)s)
