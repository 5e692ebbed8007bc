-- What is known of some precursors in the selected runs, with or without named fragments.
WITH seen AS MATERIALIZED (
    SELECT o.precursor_id, r.name AS run, s.name AS proteins, o.precursor_mz, o.rt_std, o.rt_scale, o.q_value,
        EXISTS (SELECT FROM unnest(o.ion_ids, o.intensities) AS u (ion_id, intensity)
                WHERE ion_id <> 0 AND intensity > 0) AS has_spectrum
    FROM curated_observation o JOIN run r ON r.id = o.run_id LEFT JOIN protein_set s ON s.id = o.protein_set_id
    WHERE o.precursor_id = ANY (%(precursors)s) AND o.run_id = ANY (%(runs)s)
), times AS (  -- from the one scale with the most runs, as scales cannot be pooled
    SELECT DISTINCT ON (precursor_id) precursor_id, rt_scale, percentile_cont(0.5) WITHIN GROUP (ORDER BY rt_std) AS rt_std
    FROM seen WHERE rt_std IS NOT NULL GROUP BY 1, 2 ORDER BY precursor_id, count(*) DESC, rt_scale COLLATE "C"
)
SELECT mode() WITHIN GROUP (ORDER BY proteins COLLATE "C") AS protein_group, p.peptidoform, p.charge,
    nullif(p.channel, '') AS channel, percentile_cont(0.5) WITHIN GROUP (ORDER BY precursor_mz) AS precursor_mz,
    count(*) AS n_runs, count(*) FILTER (WHERE has_spectrum) AS n_spectra, min(q_value) AS q_value, t.rt_std, t.rt_scale,
    array_agg(run ORDER BY run COLLATE "C") AS runs,
    coalesce(array_agg(run ORDER BY run COLLATE "C") FILTER (WHERE has_spectrum), '{}') AS runs_with_spectrum
FROM seen JOIN named_precursor p USING (precursor_id) LEFT JOIN times t USING (precursor_id)
GROUP BY p.peptidoform, p.charge, p.channel, t.rt_std, t.rt_scale
ORDER BY n_runs DESC, p.peptidoform COLLATE "C", p.charge, p.channel
