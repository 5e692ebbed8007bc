-- Some precursors' observations in some runs, as one row of three byte strings, which is twice as quick as a COPY.
-- The first has a record per observation. The others have their ions and intensities end to end: an array is sent as a
-- header of 20 bytes, which is cut off, and then each item after its length.
-- Parameters: precursors and runs, their ids.
SELECT
    string_agg(
        int4send(precursor_id) || int4send(run_id) || int4send(cardinality(ion_ids))
            || float8send(coalesce(rt_min, 'NaN')),
        ''
    ) AS observations,
    string_agg(substr(array_send(ion_ids), 21), '') AS ion_ids,
    string_agg(substr(array_send(array_replace(intensities, NULL, 'NaN')), 21), '') AS intensities
FROM observation
-- The "+ 0" keeps the index from being searched for each pair of precursor and run.
WHERE precursor_id = ANY (%(precursors)s::int[]) AND run_id + 0 = ANY (%(runs)s::int[])
