-- The values that the filters can take: a row per filter and value that some run has. No parameters.
SELECT DISTINCT filter, value
FROM run
JOIN organism ON organism.id = run.organism_id
LEFT JOIN tissue ON tissue.id = run.tissue_id
CROSS JOIN LATERAL (
    VALUES ('organism', organism.name),
        ('tissue', coalesce(tissue.name, 'unknown')),
        ('experiment', run.experiment),
        ('instrument', run.instrument),
        ('condition', run.condition)
) AS choice (filter, value)
WHERE value IS NOT NULL
ORDER BY filter, value
