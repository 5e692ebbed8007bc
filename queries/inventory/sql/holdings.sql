SELECT o.name AS organism, coalesce(t.name, 'unknown') AS tissue, count(*) AS n_runs,
    count(DISTINCT experiment) AS n_experiments, sum(n_precursors) AS n_precursors, sum(n_fragments) AS n_fragments
FROM run r JOIN organism o ON o.id = organism_id LEFT JOIN tissue t ON t.id = tissue_id
WHERE r.id = ANY (%(runs)s) GROUP BY 1, 2 ORDER BY 1, 2
