-- Returns the unflagged times of some precursors and of their peptides' other charge states, with a row per observation.
-- entry is the precursor's place among those asked for, from 0.
-- Parameters: precursors and runs (ids).
SELECT (wanted.place - 1)::int AS entry, observed.precursor_id = wanted.id AS is_same_charge, observed.run_id,
    observed.rt_min, observed.rt_std
FROM unnest(%(precursors)s::int[]) WITH ORDINALITY AS wanted (id, place)
JOIN precursor USING (id)
JOIN precursor any_charge USING (peptidoform_id, channel)
JOIN curated_observation observed ON observed.precursor_id = any_charge.id
WHERE observed.run_id + 0 = ANY (%(runs)s::int[])
    AND observed.rt_min IS NOT NULL
    -- In a run that has a scale, only a flagged time lacks its rt_std.
    AND (observed.rt_std IS NOT NULL OR observed.rt_scale IS NULL)
