-- Returns every ion of some precursors, pooled over the selected runs, with the fields of PooledIon.
-- The protein group and p1 are those of the peptide's most frequent group.
-- Parameters: precursors and runs (ids), intact_only (takes y-max and b-max out of the denominators of f1 and f2).
SELECT main_group.protein_group, precursor.precursor_id, precursor.sequence, precursor.peptidoform, precursor.charge,
    precursor.channel, ion.name AS ion, pooled.*, main_group.p1_mean, main_group.p1_cv,
    coalesce(main_group.is_proteotypic, false) AS is_proteotypic,
    precursor.has_variable_modification,
    ion.loss IS NOT NULL AS is_loss,
    ion.ordinal = length(precursor.sequence) AS is_unfragmented
FROM named_precursor precursor
LEFT JOIN LATERAL (
    SELECT name AS protein_group, avg(p1) AS p1_mean, stddev_samp(p1) / avg(p1) AS p1_cv,
        is_proteotypic(precursor.sequence, string_to_array(name, ';'), array_agg(DISTINCT organism_id)) AS is_proteotypic
    FROM (
        -- The fractions of a sample all show its p1, which must count once. DDA runs count only without others.
        SELECT DISTINCT coalesce(run.summed_runs[1], run.id) AS sample, protein_set.name, amount.p1,
            amount.segmented_intensity, run.organism_id,
            run.acquisition <> 'DDA' OR bool_and(run.acquisition = 'DDA') OVER () AS is_counted
        FROM confident_peptide_amount amount
        JOIN protein_set ON protein_set.id = amount.group_id
        JOIN run ON run.id = amount.run_id
        WHERE amount.peptidoform_id = precursor.peptidoform_id
            AND amount.channel = precursor.channel
            AND amount.run_id = ANY (%(runs)s)
            -- Amounts are indexed by group, so name the groups that can hold the peptide.
            AND amount.group_id = ANY (ARRAY(
                SELECT DISTINCT overlapping.set_id
                FROM observation
                JOIN protein_set_member listed ON listed.set_id = observation.protein_set_id
                JOIN protein_set_member overlapping USING (protein_id)
                WHERE observation.precursor_id = precursor.precursor_id
            ))
    ) per_sample
    WHERE is_counted
    GROUP BY name
    ORDER BY count(p1) DESC, sum(segmented_intensity) DESC, name COLLATE "C"
    LIMIT 1
) main_group ON true
CROSS JOIN pooled_ions(precursor.precursor_id, %(runs)s::int[], %(intact_only)s) pooled
JOIN ion ON ion.id = pooled.ion_id
WHERE precursor.precursor_id = ANY (%(precursors)s)
