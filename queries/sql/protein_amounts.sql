-- The amounts of some protein groups in the selected runs.
SELECT r.id AS run_id, r.name AS run, o.name AS organism, coalesce(t.name, 'unknown') AS tissue, a.channel,
    s.name AS protein_group, a.n_peptides, a.molar_fraction, a.amount_fmol
FROM protein_amount a
JOIN protein_set s ON s.id = a.group_id
JOIN run r ON r.id = a.run_id
JOIN organism o ON o.id = r.organism_id
LEFT JOIN tissue t ON t.id = r.tissue_id
WHERE a.group_id = ANY (%(groups)s) AND a.run_id = ANY (%(runs)s)
ORDER BY s.name COLLATE "C"
