-- Completes `abundance`: a row per typed name, run and channel. No parameters of its own.
SELECT protein, organism, tissue, level, nullif(channel, '') AS channel, run, run_id, protein_group, molar_fraction,
    amount_fmol, n_peptides, normalized, is_differing, is_by_hi3, study
FROM amounts
ORDER BY organism, level, channel, run COLLATE "C"
