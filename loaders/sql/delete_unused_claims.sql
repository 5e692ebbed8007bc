-- Deletes the claims (names given to proteins) that no run or library makes any more.
-- Returns the ids of the proteins whose names must be worked out again.
-- Among them are those that have a name in several spellings.
WITH deleted AS (
    DELETE FROM protein_claim
    WHERE id IN (
        SELECT id
        FROM protein_claim
        EXCEPT
        SELECT unnest(claim_ids)
        FROM (SELECT DISTINCT claim_ids FROM claim_list) AS lists
    )
    RETURNING protein_id
)
SELECT protein_id
FROM deleted
UNION
SELECT id
FROM protein
WHERE NOT EXISTS (SELECT FROM protein_name WHERE protein_id = protein.id)
UNION
SELECT protein_id
FROM protein_claim
GROUP BY protein_id, kind, folded
HAVING min(name) <> max(name)
