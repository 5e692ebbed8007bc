-- Some complexes or pathways, each with the number of its members that have an amount in the runs. The most come first.
-- Parameters: kind, which is 'complex' or 'pathway'; assemblies and runs, their ids; folded, a JSON object of the
-- members' names and their case-folded forms.
SELECT assembly.id, assembly.name || ' (' || assembly.identifier || ')' AS title,
    (
        SELECT count(DISTINCT listed.member)
        FROM assembly_member AS listed
        JOIN protein_name AS alias ON alias.folded = ANY (string_to_array(%(folded)s ->> listed.member, ';'))
        JOIN protein_set_member AS membership USING (protein_id)
        WHERE listed.assembly_id = assembly.id
            AND (SELECT true FROM protein_amount WHERE group_id = membership.set_id AND run_id = ANY (%(runs)s) LIMIT 1)
    ) AS n_members_seen
FROM assembly
WHERE kind = %(kind)s AND id = ANY (%(assemblies)s)
ORDER BY n_members_seen DESC, title
