-- A tissue in which a species' protein was never seen keeps its row.
SELECT protein, organism, tissue, nullif(channel, '') AS channel, mode() WITHIN GROUP (ORDER BY protein_group) AS protein_group,
    count(run) AS n_runs, n_runs_tissue, min(n_peptides) AS n_peptides,
    avg(molar_fraction) AS molar_fraction, stddev_samp(molar_fraction) AS molar_fraction_sd,
    avg(amount_fmol) AS amount_fmol, stddev_samp(amount_fmol) AS amount_fmol_sd,
    avg(normalized) AS normalized, stddev_samp(normalized) AS normalized_sd
FROM (SELECT DISTINCT protein, organism, channel FROM amounts) seen
JOIN (SELECT organism, tissue, count(DISTINCT run_id) AS n_runs_tissue FROM samples GROUP BY 1, 2) tissues USING (organism)
LEFT JOIN amounts USING (protein, organism, tissue, channel)
GROUP BY protein, organism, tissue, channel, n_runs_tissue
ORDER BY organism, tissue, channel
