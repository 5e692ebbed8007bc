-- Returns the proteins that go by some names in the selected runs. Those with the same groups share a row:
-- name (their accessions), group_ids, and failing_q_value, which is NULL unless they are left out as not confident.
-- Parameters: names (case-folded), runs (ids).
WITH named AS (
    -- An accession outranks another protein's entry name or gene of the same spelling.
    SELECT protein_id, rank() OVER (PARTITION BY folded ORDER BY kind <> 'accession' OR NOT is_certain) AS precedence
    FROM protein_name matching
    WHERE folded = ANY (%(names)s)
        -- A name that was given for a whole group counts only for members that have no certain name of its kind.
        AND (is_certain OR kind = 'accession' OR NOT EXISTS (
            SELECT
            FROM protein_name certain
            WHERE certain.protein_id = matching.protein_id AND certain.kind = matching.kind AND certain.is_certain
        ))
), seen AS (
    SELECT (SELECT accession FROM protein WHERE id = main.id) AS accession,
        array_agg(DISTINCT member.set_id ORDER BY member.set_id) AS group_ids,
        min(precedence) AS precedence
    FROM named, LATERAL (
        -- An entry name that some run has in place of an accession stands for the protein of that name.
        SELECT coalesce(min(protein_id), named.protein_id) AS id
        FROM protein_alias
        WHERE alias_id = named.protein_id
    ) main, LATERAL (
        SELECT set_id
        FROM protein_set_member
        WHERE protein_id = ANY (main.id || ARRAY(SELECT alias_id FROM protein_alias WHERE protein_id = main.id))
        OFFSET 0  -- keeps it a look-up by index for each protein
    ) member
    WHERE (SELECT true FROM peptide_amount WHERE group_id = member.set_id AND run_id = ANY (%(runs)s) LIMIT 1)
    GROUP BY main.id
)
SELECT string_agg(accession, ';' ORDER BY accession COLLATE "C") COLLATE "C" AS name,
    group_ids,
    (
        SELECT min(protein_q_value)
        FROM scored_amount
        WHERE group_id = ANY (group_ids)
            AND run_id + 0 = ANY (%(runs)s::int[])
            AND current_setting('ionrepo.include_unconfident', true) IS DISTINCT FROM 'on'
        HAVING NOT bool_or(is_confident)
    ) AS failing_q_value
FROM seen
WHERE precedence = (SELECT min(precedence) FROM seen)
GROUP BY group_ids
ORDER BY name
