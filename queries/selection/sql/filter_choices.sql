-- The values that the filters can take.
SELECT DISTINCT filter, value
FROM run r JOIN organism o ON o.id = organism_id LEFT JOIN tissue t ON t.id = tissue_id,
    LATERAL (VALUES ('organism', o.name), ('tissue', coalesce(t.name, 'unknown')), ('experiment', experiment),
                    ('instrument', instrument), ('condition', condition)) AS v (filter, value)
WHERE value IS NOT NULL ORDER BY 1, 2
