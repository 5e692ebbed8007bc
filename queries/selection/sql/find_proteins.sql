-- The proteins that go by these names, with their groups in the selected runs, and the q-value of any that is left out.
WITH named AS (
    -- An accession outranks another protein's entry name or gene of the same spelling.
    SELECT protein_id, rank() OVER (PARTITION BY folded ORDER BY kind <> 'accession' OR NOT is_certain) AS place
    FROM protein_name n
    WHERE folded = ANY (%(names)s) AND (is_certain OR kind = 'accession' OR NOT EXISTS (
        SELECT FROM protein_name c WHERE c.protein_id = n.protein_id AND c.kind = n.kind AND c.is_certain))
), seen AS (
    SELECT (SELECT accession FROM protein WHERE id = main.id) AS accession,
        array_agg(DISTINCT m.set_id ORDER BY m.set_id) AS group_ids, min(place) AS place
    FROM named, LATERAL (
        SELECT coalesce(min(protein_id), named.protein_id) AS id FROM protein_alias WHERE alias_id = named.protein_id
    ) main, LATERAL (
        SELECT set_id FROM protein_set_member
        WHERE protein_id = ANY (main.id || ARRAY(SELECT alias_id FROM protein_alias WHERE protein_id = main.id)) OFFSET 0
    ) m
    WHERE (SELECT true FROM peptide_amount a WHERE a.group_id = m.set_id AND a.run_id = ANY (%(runs)s) LIMIT 1)
    GROUP BY main.id
)
SELECT string_agg(accession, ';' ORDER BY accession COLLATE "C") COLLATE "C", group_ids, (
    SELECT min(protein_q_value) FROM scored_amount
    WHERE group_id = ANY (group_ids) AND run_id + 0 = ANY (%(runs)s::int[])
        AND current_setting('ionrepo.include_unconfident', true) IS DISTINCT FROM 'on'
    HAVING NOT bool_or(is_confident))
FROM seen WHERE place = (SELECT min(place) FROM seen)
GROUP BY group_ids ORDER BY 1
