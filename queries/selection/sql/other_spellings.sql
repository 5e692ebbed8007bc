-- Returns the isoforms, versions, contaminants and standards of some accessions: each one's accession, and n_runs, the
-- number of the selected runs that have it in a group other than the given ones.
-- Parameters: names (case-folded accessions), groups and runs (ids).
WITH stems AS (
    -- P02768, of CON__P02768-2 or P02768.3.
    SELECT DISTINCT regexp_replace(plain_accession(name), '(?<=\d)[-.]\d\d?$', '') AS stem
    FROM unnest(%(names)s::text[]) AS name
), endings AS (
    -- Whole names are found by index, so the possible endings are spelled out.
    SELECT unnest('{"",ups}'::text[]) AS ending
    UNION ALL
    SELECT mark || number
    FROM unnest('{-,.}'::text[]) AS mark, generate_series(1, 40) AS number
)
SELECT protein.accession, seen.n_runs
FROM protein, LATERAL (
    SELECT count(DISTINCT run_id) AS n_runs
    FROM peptide_amount
    WHERE run_id + 0 = ANY (%(runs)s::int[]) AND group_id = ANY (ARRAY(
        SELECT set_id
        FROM protein_set_member
        WHERE protein_id = protein.id AND set_id <> ALL (%(groups)s::int[])
    ))
) seen
WHERE seen.n_runs > 0 AND protein.id = ANY (ARRAY(
    SELECT protein_id
    FROM protein_name
    WHERE kind = 'accession' AND folded = ANY (ARRAY(SELECT stem || ending FROM stems, endings))
))
ORDER BY protein.accession COLLATE "C"
