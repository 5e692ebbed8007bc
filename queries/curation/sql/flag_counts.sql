-- A row for each run with flags: how many of each kind are in force, and how many were undone.
-- Parameters: runs, their ids.
SELECT run.name AS run, run.experiment, run.uploaded_by,
    counts.n_fragments, counts.n_times, counts.n_spectra, counts.n_undone
FROM (
    SELECT run_id,
        count(*) FILTER (WHERE is_active AND kind = 'fragment') AS n_fragments,
        count(*) FILTER (WHERE is_active AND kind = 'retention_time') AS n_times,
        count(*) FILTER (WHERE is_active AND kind = 'spectrum') AS n_spectra,
        count(*) FILTER (WHERE NOT is_active) AS n_undone
    FROM flag
    WHERE run_id = ANY (%(runs)s)
    GROUP BY run_id
) AS counts
JOIN run ON run.id = counts.run_id
ORDER BY run.name COLLATE "C"
