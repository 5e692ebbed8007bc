-- How many runs, experiments and identifications there are: a row per organism and tissue.
-- Parameters: runs, their ids.
SELECT organism.name AS organism,
    coalesce(tissue.name, 'unknown') AS tissue,
    count(*) AS n_runs,
    count(DISTINCT run.experiment) AS n_experiments,
    sum(run.n_precursors) AS n_precursors,
    sum(run.n_fragments) AS n_fragments
FROM run
JOIN organism ON organism.id = run.organism_id
LEFT JOIN tissue ON tissue.id = run.tissue_id
WHERE run.id = ANY (%(runs)s)
GROUP BY 1, 2
ORDER BY 1, 2
