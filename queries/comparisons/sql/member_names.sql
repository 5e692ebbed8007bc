-- The names of some protein groups' members, in lower case: a row per group and name.
-- Parameters: groups, their names, which join the accessions with semicolons.
SELECT DISTINCT protein_group, alias.folded
FROM unnest(%(groups)s::text[]) AS protein_group
CROSS JOIN unnest(string_to_array(protein_group, ';')) AS member (accession)
JOIN protein USING (accession)
JOIN protein_name AS alias ON alias.protein_id = protein.id
