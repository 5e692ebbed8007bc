-- The isoforms, versions, contaminants and standards of some accessions, in groups other than the given ones.
WITH stems AS (
    SELECT DISTINCT regexp_replace(plain_accession(name), '(?<=\d)[-.]\d\d?$', '') AS stem
    FROM unnest(%(names)s::text[]) AS name
), endings AS (
    SELECT unnest('{"",ups}'::text[]) AS ending
    UNION ALL SELECT mark || n FROM unnest('{-,.}'::text[]) AS mark, generate_series(1, 40) AS n
)
SELECT p.accession, seen.n_runs
FROM protein p, LATERAL (
    SELECT count(DISTINCT run_id) AS n_runs FROM peptide_amount
    WHERE run_id + 0 = ANY (%(runs)s::int[]) AND group_id = ANY (ARRAY(
        SELECT set_id FROM protein_set_member WHERE protein_id = p.id AND set_id <> ALL (%(groups)s::int[])))
) seen
WHERE seen.n_runs > 0 AND p.id = ANY (ARRAY(
    SELECT protein_id FROM protein_name
    WHERE kind = 'accession' AND folded = ANY (ARRAY(SELECT stem || ending FROM stems, endings))))
ORDER BY p.accession COLLATE "C"
