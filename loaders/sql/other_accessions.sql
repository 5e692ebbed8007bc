-- Returns the experiments whose peptides the loaded FASTA files hold, but under other accessions than the search
-- listed: experiment, and as the most common example the `listed` proteins and the `located` accession.
-- An experiment is judged for each organism, by 200 precursors of its fullest run. Most of them must be such.
--   runs: the names of the runs to choose from, or NULL for all
SELECT fullest.experiment, example.pair[1] AS listed, example.pair[2] AS located
FROM (
    SELECT DISTINCT ON (experiment, organism_id) id, experiment, organism_id
    FROM run
    WHERE %(runs)s::text[] IS NULL OR name = ANY (%(runs)s)
    ORDER BY experiment, organism_id, n_precursors DESC, id
) AS fullest
CROSS JOIN LATERAL (
    SELECT mode() WITHIN GROUP (ORDER BY ARRAY[listed, located])
        FILTER (WHERE NOT is_listed_in_fasta AND located IS NOT NULL) AS pair
    FROM (
        SELECT
            (SELECT name FROM protein_set WHERE id = sampled.protein_set_id) AS listed,
            (
                SELECT min(accession)
                FROM fasta_proteins(named_precursor.sequence, ARRAY[fullest.organism_id]) AS located_id
                JOIN protein ON id = located_id
            ) AS located,
            -- A FASTA gave a sequence to one of the listed proteins, or to the protein that it is an alias of.
            EXISTS (
                SELECT
                FROM protein_set_member AS membership
                JOIN protein AS member ON member.id = membership.protein_id
                WHERE membership.set_id = sampled.protein_set_id
                    AND (member.sequence IS NOT NULL OR EXISTS (
                        SELECT
                        FROM protein_alias
                        JOIN protein AS aliased ON aliased.id = protein_alias.protein_id
                        WHERE protein_alias.alias_id = member.id AND aliased.sequence IS NOT NULL
                    ))
            ) AS is_listed_in_fasta
        FROM (
            SELECT precursor_id, protein_set_id
            FROM observation
            WHERE run_id = fullest.id AND protein_set_id IS NOT NULL
            ORDER BY hashint4(precursor_id)
            LIMIT 200
        ) AS sampled
        JOIN named_precursor USING (precursor_id)
        OFFSET 0  -- so that each subquery above runs once for a row, however often its column is used
    ) AS judged
    HAVING count(located) FILTER (WHERE NOT is_listed_in_fasta) > count(*) / 2.0
) AS example
ORDER BY fullest.experiment
