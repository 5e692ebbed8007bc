-- The values that the filters can take: a row per filter and value that one of the runs has.
-- The value NULL, which comes last, says that some run has none.
-- Parameters: runs, their ids.
SELECT DISTINCT filter, value
FROM run
JOIN organism ON organism.id = run.organism_id
LEFT JOIN tissue ON tissue.id = run.tissue_id
CROSS JOIN LATERAL (
    VALUES ('organism', organism.name),
        ('tissue', coalesce(tissue.name, 'unknown')),
        ('study', (SELECT name FROM study WHERE id = run.study_id)),
        ('experiment', run.experiment),
        ('instrument', run.instrument),
        ('laboratory', run.laboratory),
        ('condition', run.condition),
        ('software', run.software)
    UNION ALL
    SELECT 'condition', value ->> 'condition' FROM jsonb_each(run.channels)
) AS choice (filter, value)
WHERE run.id = ANY (%(runs)s)
ORDER BY filter, value
