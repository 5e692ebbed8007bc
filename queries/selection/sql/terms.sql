-- Up to 20 names of organisms or tissues that start with a text, the preferred and the short ones first.
-- Parameters: kind, which is 'organism' or 'tissue'; folded, the text as `vocabulary.fold` gives it.
SELECT name
FROM (
    SELECT name, precedence
    FROM organism_name
    WHERE %(kind)s = 'organism' AND starts_with(folded, %(folded)s)
    UNION ALL
    SELECT name, precedence
    FROM tissue_name
    WHERE %(kind)s = 'tissue' AND starts_with(folded, %(folded)s)
    UNION ALL
    SELECT 'unknown', 0
    WHERE %(kind)s = 'tissue' AND starts_with('unknown', %(folded)s)
) AS matching
GROUP BY name
ORDER BY min(precedence), length(name), name
LIMIT 20
