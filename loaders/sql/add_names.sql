-- Gives proteins the names in some claims, and a description where they have none. Returns nothing.
-- Of several spellings, the first in byte order is taken. Python fills in the two words in braces:
--   claims: a table or subquery with the columns protein_id, kind, folded, name and is_certain
--   is_reference: true for the names of reference data, which stay whichever runs go
INSERT INTO protein_name
SELECT protein_id, kind, folded, min(name COLLATE "C"), bool_or(is_certain), {is_reference}
FROM {claims}
WHERE kind <> 'description'
GROUP BY protein_id, kind, folded
ON CONFLICT (protein_id, kind, folded) DO UPDATE
SET is_certain = protein_name.is_certain OR excluded.is_certain,
    is_reference = protein_name.is_reference OR excluded.is_reference
WHERE excluded.is_certain > protein_name.is_certain OR excluded.is_reference > protein_name.is_reference;

UPDATE protein
SET description = described.name
FROM (
    SELECT protein_id, min(name COLLATE "C") AS name
    FROM {claims}
    WHERE kind = 'description'
    GROUP BY protein_id
) AS described
WHERE protein.id = described.protein_id AND description IS NULL
