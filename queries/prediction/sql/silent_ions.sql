-- A row per precursor_id, with the names of the ions that some runs sought and in which none found a signal (ions).
-- Parameters: runs (ids), precursors (ids).
SELECT precursor_id, array_agg(ion.name) AS ions
FROM (
    SELECT precursor_id, ion_id
    FROM curated_observation, unnest(ion_ids, intensities) peak (ion_id, intensity)
    WHERE run_id = ANY (%(runs)s) AND precursor_id = ANY (%(precursors)s::int[])
    GROUP BY precursor_id, ion_id
    HAVING max(peak.intensity) = 0
) silent
JOIN ion ON ion.id = ion_id
GROUP BY precursor_id
