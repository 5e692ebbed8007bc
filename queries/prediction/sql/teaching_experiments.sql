-- A row for each experiment, instrument and software that has named fragments of some precursors, with how many of its
-- runs do (n_runs), and for how many of the precursors (n_spectra).
-- Parameters: runs (ids), precursors (ids).
SELECT
    experiment AS name,
    instrument,
    software,
    count(DISTINCT run_id) AS n_runs,
    count(DISTINCT precursor_id) AS n_spectra
FROM curated_observation
JOIN run ON run.id = run_id
WHERE run_id = ANY (%(runs)s)
    AND precursor_id IN (SELECT unnest(%(precursors)s::int[]))
    AND fragment_sum > 0
    AND 0 < ANY (ion_ids)  -- 0 is a peak without a name
GROUP BY experiment, instrument, software
ORDER BY experiment, instrument, software
