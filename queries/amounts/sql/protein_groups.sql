-- The protein groups of some runs, the most often seen first, each with its most peptides and its mean P1.
-- Parameters: runs, their ids; is_profile, false for Hi3.
SELECT protein_group.name AS protein_group, protein_group.genes,
    (SELECT description FROM protein WHERE accession = split_part(protein_group.name, ';', 1)) AS description,
    seen.n_runs, seen.n_peptides, seen.molar_fraction, seen.group_id
FROM (
    SELECT group_id,
        count(DISTINCT run_id) AS n_runs,
        max(n_peptides) AS n_peptides,
        avg(CASE WHEN %(is_profile)s THEN profile_fraction ELSE molar_fraction END) AS molar_fraction
    FROM confident_amount
    WHERE run_id = ANY (%(runs)s)
    GROUP BY group_id
) AS seen
JOIN protein_group ON protein_group.id = seen.group_id
ORDER BY n_runs DESC, molar_fraction DESC, protein_group.name
