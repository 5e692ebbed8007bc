-- Protein groups, the most often seen first.
SELECT g.name AS protein_group, g.genes,
    (SELECT description FROM protein WHERE accession = split_part(g.name, ';', 1)) AS description,
    a.n_runs, a.n_peptides, a.molar_fraction
FROM (
    SELECT group_id, count(DISTINCT run_id) AS n_runs, max(n_peptides) AS n_peptides,
        avg(CASE WHEN %(is_profile)s THEN profile_fraction ELSE molar_fraction END) AS molar_fraction
    FROM confident_amount WHERE run_id = ANY (%(runs)s) GROUP BY 1
) a JOIN protein_group g ON g.id = a.group_id
ORDER BY n_runs DESC, molar_fraction DESC, g.name
