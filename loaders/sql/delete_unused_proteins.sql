-- Deletes the proteins in the temporary table changed_protein (id) that have no name and are in no run's groups, and
-- the sets that hold them. It has no parameters, and its result is of no use.
DELETE FROM changed_protein AS changed
WHERE EXISTS (SELECT FROM protein_name WHERE protein_id = changed.id)
    OR EXISTS (
        SELECT
        FROM protein_set_member
        JOIN peptide_amount ON group_id = set_id
        WHERE protein_id = changed.id
    );

WITH deleted_set AS (
    DELETE FROM protein_set
    WHERE id IN (SELECT set_id FROM protein_set_member WHERE protein_id IN (TABLE changed_protein))
    RETURNING id
)
DELETE FROM protein_set_member
WHERE set_id IN (TABLE deleted_set);

DELETE FROM protein
WHERE id IN (TABLE changed_protein);

-- This tells running uploads to forget the keys that they remember.
SELECT nextval('sweeps')
