-- The members of a complex or pathway: a row each, with its copies and its genes.
-- Parameters: assembly, its id; folded, a JSON object of the members' names and their case-folded forms.
SELECT member AS protein, copies,
    (
        SELECT string_agg(DISTINCT gene.name, ';')
        FROM protein_name AS alias
        JOIN best_protein_name AS gene USING (protein_id)
        WHERE alias.folded = ANY (string_to_array(%(folded)s ->> member, ';')) AND gene.kind = 'gene'
    ) AS genes
FROM assembly_member
WHERE assembly_id = %(assembly)s
ORDER BY member COLLATE "C"
