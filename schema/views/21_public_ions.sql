-- The public views of target precursors and their fragment ions: per run, flagged, and pooled.

CREATE OR REPLACE VIEW ionrepo.precursors AS
SELECT
    observation.run_id,
    run.name AS run,
    precursor.sequence,
    precursor.peptidoform,
    precursor.charge,
    nullif(precursor.channel, '') AS channel,
    observation.precursor_mz,
    observation.rt_min,
    observation.rt_std,
    observation.ion_mobility,
    observation.ms1_intensity,
    observation.q_value,
    observation.fragment_sum,
    observation.fwhm_min,
    observation.peak_width_min,
    observation.mass_error_ppm,
    protein_set.name AS proteins,
    precursor.has_variable_modification,
    coalesce((
        SELECT true
        FROM flag
        WHERE (flag.precursor_id, flag.run_id) = (observation.precursor_id, observation.run_id)
            AND flag.is_active
            AND flag.kind <> 'fragment'
        LIMIT 1
    ), false) AS is_flagged,
    CASE
        WHEN run.quantity_basis = 'precursor_quantity' THEN observation.quantity
        ELSE observation.precursor_quantity
    END AS precursor_quantity,
    observation.global_q_value,
    observation.protein_q_value,
    observation.is_confident,
    observation.is_confident_in_study
FROM timed_observation AS observation
JOIN run ON run.id = observation.run_id
JOIN named_precursor AS precursor USING (precursor_id)
LEFT JOIN protein_set ON protein_set.id = observation.protein_set_id;

CREATE OR REPLACE VIEW ionrepo.fragments AS
SELECT
    observation.run_id,
    run.name AS run,
    precursor.sequence,
    precursor.peptidoform,
    precursor.charge,
    nullif(precursor.channel, '') AS channel,
    ion.name AS ion,
    fragment.mz AS fragment_mz,
    fragment.intensity,
    fragment.intensity / observation.ms1_intensity AS f1,
    fragment.intensity / observation.fragment_sum AS f2,
    ion.ordinal = length(precursor.sequence) AS is_unfragmented,
    CASE
        WHEN ion.ordinal IS DISTINCT FROM length(precursor.sequence)
            AND observation.ms1_intensity > observation.unfragmented_sum
            THEN fragment.intensity / (observation.ms1_intensity - observation.unfragmented_sum)
    END AS f1_excl_unfragmented,
    CASE
        WHEN ion.ordinal IS DISTINCT FROM length(precursor.sequence)
            AND observation.fragment_sum > observation.unfragmented_sum
            THEN fragment.intensity / (observation.fragment_sum - observation.unfragmented_sum)
    END AS f2_excl_unfragmented,
    -- A flag with the ion id 0 is on the whole spectrum.
    coalesce(fragment.flagged_ion_ids && ARRAY[0::smallint, fragment.ion_id], false) AS is_flagged,
    fragment.is_confident,
    fragment.is_confident_in_study
FROM scored_observation AS observation
JOIN run ON run.id = observation.run_id
JOIN named_precursor AS precursor USING (precursor_id)
CROSS JOIN LATERAL (
    -- Confidence and flags are selected beside unnest, so that they are looked up once for all of the fragments.
    SELECT
        unnest(observation.ion_ids) AS ion_id,
        unnest(observation.intensities) AS intensity,
        unnest(observation.mzs) AS mz,
        observation.is_confident,
        observation.is_confident_in_study,
        (
            SELECT array_agg(flag.ion_id)
            FROM flag
            WHERE (flag.precursor_id, flag.run_id) = (observation.precursor_id, observation.run_id)
                AND flag.is_active
                AND flag.kind <> 'retention_time'
        ) AS flagged_ion_ids
) AS fragment
LEFT JOIN ion ON ion.id = fragment.ion_id
WHERE fragment.intensity > 0;

CREATE OR REPLACE VIEW ionrepo.flags AS
SELECT
    flag.id AS flag_id,
    flag.run_id,
    run.name AS run,
    precursor.sequence,
    precursor.peptidoform,
    precursor.charge,
    nullif(precursor.channel, '') AS channel,
    ion.name AS ion,
    flag.kind,
    flag.reason,
    flag.score,
    flag.is_active
FROM flag
JOIN run ON run.id = flag.run_id
JOIN named_precursor AS precursor USING (precursor_id)
LEFT JOIN ion ON ion.id = flag.ion_id;

CREATE OR REPLACE VIEW ionrepo.ion_maps AS
SELECT
    protein_set.name AS protein_group,
    precursor.sequence,
    precursor.peptidoform,
    precursor.charge,
    nullif(precursor.channel, '') AS channel,
    ion.name AS ion,
    pooled.n_runs,
    pooled.n_experiments,
    pooled.f1_mean,
    pooled.f1_cv,
    pooled.f1_n_runs,
    pooled.f1_source,
    pooled.f2_mean,
    pooled.f2_cv,
    pooled.rt_std,
    pooled.rt_std_sd,
    pooled.precursor_mz,
    pooled.fragment_mz,
    peptide.is_proteotypic,
    pooled.rt_scale
FROM protein_set
CROSS JOIN LATERAL (
    -- A row per peptide of the group, with the runs to pool. Grouping differs between runs, so these are the runs in
    -- which the peptide belongs to any group that shares a member with this one.
    SELECT
        amount.peptidoform_id,
        amount.channel,
        array_agg(DISTINCT amount.run_id) AS run_ids,
        is_proteotypic(
            (SELECT sequence FROM peptidoform WHERE id = amount.peptidoform_id),
            string_to_array(protein_set.name, ';'),
            array_agg(DISTINCT run.organism_id)
        ) AS is_proteotypic
    FROM confident_peptides(ARRAY(
        SELECT overlapping.set_id
        FROM protein_set_member AS member,
        LATERAL (
            SELECT member.protein_id
            UNION ALL
            SELECT alias_id FROM protein_alias WHERE protein_id = member.protein_id
            UNION ALL
            SELECT protein_id FROM protein_alias WHERE alias_id = member.protein_id
        ) AS member_or_alias
        JOIN protein_set_member AS overlapping USING (protein_id)
        WHERE member.set_id = protein_set.id
    )) AS amount
    -- A run that was found with the repository's own maps must not count for them.
    JOIN run ON run.id = amount.run_id AND run.software <> 'ionrepo match'
    GROUP BY amount.peptidoform_id, amount.channel
    HAVING bool_or(amount.group_id = protein_set.id)
) AS peptide
JOIN named_precursor AS precursor USING (peptidoform_id, channel)
CROSS JOIN pooled_as_owner(precursor.precursor_id, peptide.run_ids, false) AS pooled
JOIN ion ON ion.id = pooled.ion_id;

-- In earlier formats `ion_maps` called these, so they can be dropped only after it has been replaced.
DROP FUNCTION IF EXISTS ionrepo_store.pooled_ions_as_owner, ionrepo_store.pooled_as_owner(integer, integer[]);
