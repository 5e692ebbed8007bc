-- Organisms or tissues with a name that starts with the text.
SELECT name FROM (
    SELECT name, precedence FROM organism_name WHERE %(kind)s = 'organism' AND starts_with(folded, %(folded)s)
    UNION ALL
    SELECT name, precedence FROM tissue_name WHERE %(kind)s = 'tissue' AND starts_with(folded, %(folded)s)
    UNION ALL
    SELECT 'unknown', 0 WHERE %(kind)s = 'tissue' AND starts_with('unknown', %(folded)s)
) named
GROUP BY name ORDER BY min(precedence), length(name), name LIMIT 20
