SELECT protein, organism, tissue, nullif(channel, '') AS channel, run, run_id, protein_group, molar_fraction,
    amount_fmol, n_peptides, normalized
FROM amounts ORDER BY organism, tissue, channel, run COLLATE "C"
