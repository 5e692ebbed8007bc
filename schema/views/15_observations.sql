-- Private building blocks for observations: their standardized times, and what curation leaves of them.

-- Returns a retention time on the standard scale, by a run's row in `alignment`.
--
-- The curve is linear between its knots, and beyond the ends its end segments continue:
--   position = (rt_min - start_min) / step_min
--   segment  = floor(position), kept between 0 and the last segment
--   result   = knots[1 + segment] + (position - segment) * (knots[2 + segment] - knots[1 + segment])
-- The terms are written out each time, because PostgreSQL inlines only a function that is one plain expression.
CREATE OR REPLACE FUNCTION ionrepo_store.standardize(rt_min float8, start_min float8, step_min float8, knots real[])
RETURNS float8
LANGUAGE sql IMMUTABLE PARALLEL SAFE
AS $$
    SELECT knots[1 + least(greatest(floor((rt_min - start_min) / step_min), 0), cardinality(knots) - 2)::int]
        + (
            (rt_min - start_min) / step_min
            - least(greatest(floor((rt_min - start_min) / step_min), 0), cardinality(knots) - 2)
        ) * (
            knots[2 + least(greatest(floor((rt_min - start_min) / step_min), 0), cardinality(knots) - 2)::int]::float8
            - knots[1 + least(greatest(floor((rt_min - start_min) / step_min), 0), cardinality(knots) - 2)::int]
        )
$$;

-- A row per observation, with its confidence, its standardized time and the name of that time's scale.
CREATE OR REPLACE VIEW ionrepo_store.timed_observation AS
SELECT
    observation.precursor_id,
    observation.run_id,
    standardize(observation.rt_min, alignment.start_min, alignment.step_min, alignment.knots) AS rt_std,
    observation.rt_min,
    observation.precursor_mz,
    observation.ion_mobility,
    observation.ms1_intensity,
    observation.q_value,
    observation.quantity,
    observation.fragment_sum,
    observation.unfragmented_sum,
    observation.fwhm_min,
    observation.peak_width_min,
    observation.mass_error_ppm,
    observation.protein_set_id,
    observation.ion_ids,
    observation.intensities,
    observation.mzs,
    observation.precursor_quantity,
    observation.global_q_value,
    observation.protein_q_value,
    observation.is_confident,
    alignment.scale AS rt_scale,
    observation.is_confident_in_study
FROM scored_observation AS observation
LEFT JOIN alignment USING (run_id);

-- The observations that pooled answers rest on.
--
-- A flagged ion becomes unnamed (id 0), as do all ions of a flagged spectrum, and a flagged time becomes NULL. What is
-- not confident is left out. A transaction can turn either rule off, by setting `ionrepo.include_flagged` or
-- `ionrepo.include_unconfident` to on.
CREATE OR REPLACE VIEW ionrepo_store.curated_observation AS
SELECT
    observation.precursor_id,
    observation.run_id,
    CASE WHEN flagged.has_time THEN NULL ELSE observation.rt_std END AS rt_std,
    observation.precursor_mz,
    observation.ion_mobility,
    observation.ms1_intensity,
    observation.q_value,
    observation.fragment_sum,
    observation.unfragmented_sum,
    observation.protein_set_id,
    CASE
        WHEN flagged.ion_ids IS NULL THEN observation.ion_ids
        ELSE ARRAY(
            SELECT CASE
                WHEN fragment.ion_id = ANY (flagged.ion_ids) OR 0 = ANY (flagged.ion_ids) THEN 0::smallint
                ELSE fragment.ion_id
            END
            FROM unnest(observation.ion_ids) WITH ORDINALITY AS fragment (ion_id, place)
            ORDER BY fragment.place
        )
    END AS ion_ids,
    observation.intensities,
    observation.mzs,
    flagged.ion_ids IS NOT NULL AS has_flagged_ions,
    observation.rt_min,
    observation.rt_scale,
    observation.is_confident
FROM timed_observation AS observation
LEFT JOIN LATERAL (
    SELECT
        bool_or(flag.kind = 'retention_time') AS has_time,
        array_agg(flag.ion_id) FILTER (WHERE flag.kind <> 'retention_time') AS ion_ids  -- 0 for the whole spectrum
    FROM flag
    WHERE flag.precursor_id = observation.precursor_id
        AND flag.run_id = observation.run_id
        AND flag.is_active
        AND current_setting('ionrepo.include_flagged', true) IS DISTINCT FROM 'on'
) AS flagged ON true
WHERE current_setting('ionrepo.include_unconfident', true) = 'on' OR observation.is_confident;
