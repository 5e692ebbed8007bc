-- Of one run per experiment: whether the loaded FASTA files hold its peptides, but not the proteins that it lists.
SELECT r.experiment, own.listed, own.located
FROM (
    SELECT DISTINCT ON (experiment, organism_id) id, experiment, organism_id FROM run
    WHERE %(runs)s::text[] IS NULL OR name = ANY (%(runs)s) ORDER BY experiment, organism_id, n_precursors DESC, id
) r, LATERAL (
    SELECT mode() WITHIN GROUP (ORDER BY ARRAY[listed, located]) FILTER (WHERE NOT is_known AND located IS NOT NULL) AS pair
    FROM (
        SELECT (SELECT name FROM protein_set WHERE id = o.protein_set_id) AS listed,
            (SELECT min(accession) FROM fasta_proteins(p.sequence, ARRAY[r.organism_id]) AS f JOIN protein ON id = f) AS located,
            EXISTS (
                SELECT FROM protein_set_member m JOIN protein e ON e.id = m.protein_id
                WHERE m.set_id = o.protein_set_id AND (e.sequence IS NOT NULL OR EXISTS (
                    SELECT FROM protein_alias l JOIN protein q ON q.id = l.protein_id
                    WHERE l.alias_id = e.id AND q.sequence IS NOT NULL))) AS is_known
        FROM (
            SELECT precursor_id, protein_set_id FROM observation WHERE run_id = r.id AND protein_set_id IS NOT NULL
            ORDER BY hashint4(precursor_id) LIMIT 200
        ) o JOIN named_precursor p USING (precursor_id) OFFSET 0
    ) sample
    HAVING count(located) FILTER (WHERE NOT is_known) > count(*) / 2.0
) found, LATERAL (SELECT pair[1] AS listed, pair[2] AS located) own
ORDER BY 1
