-- A row for each experiment, instrument and software, with a fixed sample of its runs that have fragments (run_ids).
-- Parameters: runs (the ids to choose from), most (runs in a sample).
SELECT
    experiment,
    instrument,
    software,
    (array_agg(id ORDER BY md5(name)))[:%(most)s] AS run_ids
FROM run
WHERE id = ANY (%(runs)s) AND n_fragments > 0
GROUP BY experiment, instrument, software
ORDER BY experiment, instrument, software
