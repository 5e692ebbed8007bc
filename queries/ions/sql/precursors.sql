-- Returns a row for each of some precursors that the selected runs have, with or without named fragments.
-- The most often seen comes first. precursor_mz is the median of what the runs reported.
-- Parameters: precursors and runs (ids).
WITH seen AS MATERIALIZED (
    SELECT observed.precursor_id, run.name AS run, protein_set.name AS proteins, observed.precursor_mz,
        observed.rt_std, observed.rt_scale, observed.q_value,
        EXISTS (
            SELECT
            FROM unnest(observed.ion_ids, observed.intensities) AS peak (ion_id, intensity)
            WHERE ion_id <> 0 AND intensity > 0
        ) AS has_spectrum
    FROM curated_observation observed
    JOIN run ON run.id = observed.run_id
    LEFT JOIN protein_set ON protein_set.id = observed.protein_set_id
    WHERE observed.precursor_id = ANY (%(precursors)s) AND observed.run_id = ANY (%(runs)s)
), times AS (
    -- Scales cannot be pooled, so a time comes from the one with the most runs.
    SELECT DISTINCT ON (precursor_id) precursor_id, rt_scale,
        percentile_cont(0.5) WITHIN GROUP (ORDER BY rt_std) AS rt_std
    FROM seen
    WHERE rt_std IS NOT NULL
    GROUP BY precursor_id, rt_scale
    ORDER BY precursor_id, count(*) DESC, rt_scale COLLATE "C"
)
SELECT mode() WITHIN GROUP (ORDER BY proteins COLLATE "C") AS protein_group,
    precursor.peptidoform,
    precursor.charge,
    nullif(precursor.channel, '') AS channel,
    percentile_cont(0.5) WITHIN GROUP (ORDER BY precursor_mz) AS precursor_mz,
    count(*) AS n_runs,
    count(*) FILTER (WHERE has_spectrum) AS n_spectra,
    min(q_value) AS q_value,
    times.rt_std,
    times.rt_scale,
    array_agg(run ORDER BY run COLLATE "C") AS runs,
    coalesce(array_agg(run ORDER BY run COLLATE "C") FILTER (WHERE has_spectrum), '{}') AS runs_with_spectrum
FROM seen
JOIN named_precursor precursor USING (precursor_id)
LEFT JOIN times USING (precursor_id)
GROUP BY precursor.peptidoform, precursor.charge, precursor.channel, times.rt_std, times.rt_scale
ORDER BY n_runs DESC, precursor.peptidoform COLLATE "C", precursor.charge, precursor.channel
