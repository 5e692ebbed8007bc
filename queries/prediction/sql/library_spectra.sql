-- The measured spectra of some libraries, in a fixed order: library_id, peptidoform, charge, ion_ids and intensities.
-- Parameters: libraries (ids), precursors (ids, or NULL for all), most (how many, or NULL for all).
SELECT library_id, peptidoform, charge, ion_ids, intensities
FROM reference_spectrum
JOIN named_precursor USING (precursor_id)
WHERE library_id = ANY (%(libraries)s)
    AND NOT is_predicted
    AND (%(precursors)s::int[] IS NULL OR precursor_id = ANY (%(precursors)s))
ORDER BY md5(peptidoform), charge, intensities
LIMIT %(most)s
