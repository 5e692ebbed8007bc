-- A run's named fragments with signal, and under a NULL ion the intensity of each precursor that has none stored.
SELECT precursor_id, u.ion_id, u.intensity AS "Intensity"
FROM curated_observation o, LATERAL (
    SELECT ion_id, intensity::text::float8 FROM unnest(o.ion_ids, o.intensities) AS f (ion_id, intensity) WHERE ion_id <> 0
    UNION ALL
    SELECT NULL, quantity FROM observation w WHERE o.ion_ids = '{}' AND (w.precursor_id, w.run_id) = (o.precursor_id, o.run_id)
) u
WHERE run_id = %s AND u.intensity > 0
