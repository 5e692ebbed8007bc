-- The amounts of some protein groups in the selected runs. A fractionated sample counts as one run.
SELECT DISTINCT coalesce(r.summed_runs[1], r.id) AS run_id,
    CASE WHEN r.summed_runs IS NULL THEN r.name
        ELSE coalesce(r.sample, (SELECT min(name) FROM run WHERE id = ANY (r.summed_runs)) || ' and its fractions') END AS run,
    o.name AS organism, coalesce(t.name, 'unknown') AS tissue, a.channel, a.group_id,
    s.name COLLATE "C" AS protein_group, a.n_peptides, a.molar_fraction, a.amount_fmol
FROM confident_amount a
JOIN protein_set s ON s.id = a.group_id
JOIN run r ON r.id = a.run_id
JOIN organism o ON o.id = r.organism_id
LEFT JOIN tissue t ON t.id = r.tissue_id
WHERE a.group_id = ANY (%(groups)s) AND a.run_id = ANY (%(runs)s)
ORDER BY protein_group, run_id
