-- The proteins that go by these names, with their groups in the selected runs.
WITH named AS (
    -- An accession outranks another protein's entry name or gene of the same spelling.
    SELECT protein_id, rank() OVER (PARTITION BY folded ORDER BY kind <> 'accession' OR NOT is_certain) AS place
    FROM protein_name n
    WHERE folded = ANY (%(names)s) AND (is_certain OR kind = 'accession' OR NOT EXISTS (
        SELECT FROM protein_name c WHERE c.protein_id = n.protein_id AND c.kind = n.kind AND c.is_certain))
), seen AS (
    SELECT p.accession, array_agg(DISTINCT m.set_id ORDER BY m.set_id) AS group_ids, min(place) AS place
    FROM named JOIN protein p ON p.id = protein_id JOIN protein_set_member m USING (protein_id)
    WHERE (SELECT true FROM peptide_amount a WHERE a.group_id = m.set_id AND a.run_id = ANY (%(runs)s) LIMIT 1)
    GROUP BY p.accession
)
SELECT string_agg(accession, ';' ORDER BY accession COLLATE "C") COLLATE "C", group_ids
FROM seen WHERE place = (SELECT min(place) FROM seen)
GROUP BY group_ids ORDER BY 1
