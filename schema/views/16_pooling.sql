-- Pooling one precursor's spectra over runs. The `ion_maps` view and the targeted queries share it.

-- Its columns may have changed, which CREATE OR REPLACE would refuse. No view depends on it, so it can be dropped.
DROP FUNCTION IF EXISTS ionrepo_store.pooled_ions;

-- Returns a row per named ion of a precursor that had signal in any of these runs.
--
--   wanted       the precursor's id
--   run_ids      the runs to pool
--   intact_only  whether to leave out y-max and b-max, and to take them out of the denominators of f1 and f2
--
-- 1. DDA runs count only where no other run has a spectrum of the precursor.
-- 2. The time comes from the one scale that has the most runs.
-- 3. f2 depends on which fragments a run reports, so the fragment set of the most runs is the reference. Runs with that
--    set keep their f2. Any other run is scaled so that the ions that it shares with the reference have the same sum
--    as there. A run that shares fewer than two ions has no scale, and gives no f2.
-- 4. f1 depends on instrument and software, so it comes from the one such pair that has the most runs, DIA before DDA.
CREATE FUNCTION ionrepo_store.pooled_ions(wanted integer, run_ids integer[], intact_only boolean)
RETURNS TABLE (
    ion_id smallint, n_runs bigint, n_experiments bigint, fragment_mz float8, intensity_mean float8,
    f1_mean float8, f1_cv float8, f1_n_runs bigint, f1_source text, f2_mean float8, f2_cv float8,
    n_runs_precursor bigint, precursor_mz float8, rt_std float8, rt_std_sd float8, rt_scale text, is_dda boolean
)
LANGUAGE sql STABLE PARALLEL SAFE ROWS 12
AS $$
-- A row per run that has the precursor. The two totals are the denominators of f1 and f2, and NULL unless above 0.
WITH observed AS MATERIALIZED (
    SELECT
        observation.run_id,
        run.experiment,
        run.acquisition = 'DDA' AS is_dda,
        observation.ion_ids,
        observation.intensities,
        observation.mzs,
        observation.precursor_mz,
        observation.rt_std,
        observation.rt_scale,
        observation.has_flagged_ions,
        run.software || coalesce(' on ' || run.instrument, '') AS source,
        nullif(greatest(observation.ms1_intensity - intact_only::int * observation.unfragmented_sum, 0), 0)
            AS precursor_total,
        nullif(greatest(observation.fragment_sum - intact_only::int * observation.unfragmented_sum, 0), 0)
            AS fragment_total
    FROM ionrepo_store.curated_observation AS observation
    JOIN ionrepo_store.run ON run.id = observation.run_id
    WHERE observation.precursor_id = wanted AND observation.run_id = ANY (run_ids)
),

-- Step 1: the runs that count.
spectra AS MATERIALIZED (
    SELECT *
    FROM observed
    WHERE NOT is_dda
        OR NOT EXISTS (
            SELECT
            FROM observed AS other, unnest(other.ion_ids, other.intensities) AS fragment (ion_id, intensity)
            WHERE NOT other.is_dda AND fragment.ion_id <> 0 AND fragment.intensity > 0
        )
),

-- Step 2.
pooled_time AS (
    SELECT
        rt_scale,
        percentile_cont(0.5) WITHIN GROUP (ORDER BY rt_std) AS rt_std,
        stddev_samp(rt_std) AS rt_std_sd
    FROM spectra
    WHERE rt_std IS NOT NULL
    GROUP BY rt_scale
    ORDER BY count(*) DESC, rt_scale COLLATE "C"
    LIMIT 1
),

-- Step 3: the reference's fragment set.
reference AS MATERIALIZED (
    SELECT ion_ids
    FROM spectra
    WHERE fragment_total IS NOT NULL
    GROUP BY ion_ids
    ORDER BY
        cardinality(array_remove(ion_ids, 0::smallint)) < 2,  -- sets with two named ions or more come first,
        bool_or(has_flagged_ions),  -- then those that no flag has changed,
        count(*) DESC,  -- then by their number of runs,
        cardinality(array_remove(ion_ids, 0::smallint)) DESC,  -- of named ions,
        max(fragment_total) DESC  -- and by their strongest spectrum
    LIMIT 1
),

-- Step 4: the software and instrument that give f1.
f1_source AS MATERIALIZED (
    SELECT source
    FROM spectra
    WHERE precursor_total IS NOT NULL AND ion_ids <> '{}'
    GROUP BY source
    ORDER BY bool_and(is_dda), count(*) DESC, source COLLATE "C"
    LIMIT 1
),

-- A row per run and named ion, also where its intensity is 0.
peaks AS MATERIALIZED (
    SELECT
        spectra.run_id,
        spectra.experiment,
        fragment.ion_id,
        fragment.mz,
        fragment.intensity,
        spectra.ion_ids = (SELECT ion_ids FROM reference) AS is_reference,
        CASE
            WHEN spectra.source = (SELECT source FROM f1_source) THEN fragment.intensity / spectra.precursor_total
        END AS f1,
        fragment.intensity / spectra.fragment_total AS f2
    FROM spectra, unnest(spectra.ion_ids, spectra.intensities, spectra.mzs) AS fragment (ion_id, intensity, mz)
    WHERE fragment.ion_id <> 0
        AND NOT (
            intact_only
            AND fragment.ion_id IN (
                SELECT ion.id
                FROM ionrepo_store.ion, ionrepo_store.named_precursor AS precursor
                WHERE precursor.precursor_id = wanted AND ion.ordinal = length(precursor.sequence)
            )
        )
),

-- Step 3: the factor for the f2 of each run that has another fragment set.
scales AS MATERIALIZED (
    SELECT peaks.run_id, sum(reference_mean.f2) / sum(peaks.f2) AS factor
    FROM peaks
    JOIN (SELECT ion_id, avg(f2) AS f2 FROM peaks WHERE is_reference GROUP BY ion_id) AS reference_mean USING (ion_id)
    WHERE NOT peaks.is_reference
    GROUP BY peaks.run_id
    HAVING count(*) FILTER (WHERE peaks.f2 > 0 AND reference_mean.f2 > 0) >= 2
),

-- A row per ion, over the runs in which it had signal.
ions AS (
    SELECT
        ion_id,
        count(*) AS n_runs,
        count(DISTINCT experiment) AS n_experiments,
        avg(mz) AS fragment_mz,
        avg(intensity) AS intensity_mean,
        avg(f1) AS f1_mean,
        stddev_samp(f1) AS f1_sd,
        count(f1) AS f1_n_runs,
        avg(f2 * CASE WHEN is_reference THEN 1 ELSE factor END) AS f2_mean,
        stddev_samp(f2 * CASE WHEN is_reference THEN 1 ELSE factor END) AS f2_sd
    FROM peaks
    LEFT JOIN scales USING (run_id)
    WHERE intensity > 0
    GROUP BY ion_id
)

SELECT
    ions.ion_id,
    ions.n_runs,
    ions.n_experiments,
    ions.fragment_mz,
    ions.intensity_mean,
    ions.f1_mean,
    ions.f1_sd / ions.f1_mean AS f1_cv,
    ions.f1_n_runs,
    CASE WHEN ions.f1_n_runs > 0 THEN (SELECT source FROM f1_source) END AS f1_source,
    ions.f2_mean,
    ions.f2_sd / ions.f2_mean AS f2_cv,
    precursor.n_runs AS n_runs_precursor,
    precursor.precursor_mz,
    pooled_time.rt_std,
    pooled_time.rt_std_sd,
    pooled_time.rt_scale,
    precursor.is_dda
FROM ions,
(
    SELECT
        count(*) AS n_runs,
        percentile_cont(0.5) WITHIN GROUP (ORDER BY precursor_mz) AS precursor_mz,
        bool_or(is_dda) AS is_dda
    FROM spectra
) AS precursor
LEFT JOIN pooled_time ON true
$$;

-- Returns what `pooled_ions` does, with its owner's rights, so that a public view can call it. It also keeps its plan
-- from one call to the next.
CREATE OR REPLACE FUNCTION ionrepo_store.pooled_as_owner(wanted integer, run_ids integer[], intact_only boolean)
RETURNS TABLE (
    ion_id smallint, n_runs bigint, n_experiments bigint, fragment_mz float8, intensity_mean float8,
    f1_mean float8, f1_cv float8, f1_n_runs bigint, f1_source text, f2_mean float8, f2_cv float8,
    n_runs_precursor bigint, precursor_mz float8, rt_std float8, rt_std_sd float8, rt_scale text, is_dda boolean
)
LANGUAGE sql STABLE PARALLEL SAFE ROWS 12 SECURITY DEFINER
SET search_path = pg_catalog, pg_temp
SET plan_cache_mode = force_generic_plan
SET jit = off
AS $$
    SELECT * FROM ionrepo_store.pooled_ions(wanted, run_ids, intact_only)
$$;
