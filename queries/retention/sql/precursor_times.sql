-- The unflagged times of some precursors and of their peptides' other charge states. `entry` is a precursor's place.
SELECT (w.place - 1)::int AS entry, o.precursor_id = w.id AS is_own, o.run_id, o.rt_min, o.rt_std
FROM unnest(%s::int[]) WITH ORDINALITY AS w (id, place)
JOIN precursor p USING (id)
JOIN precursor sibling USING (peptidoform_id, channel)
JOIN curated_observation o ON o.precursor_id = sibling.id
WHERE o.run_id + 0 = ANY (%s::int[]) AND o.rt_min IS NOT NULL AND (o.rt_std IS NOT NULL OR o.rt_scale IS NULL)
