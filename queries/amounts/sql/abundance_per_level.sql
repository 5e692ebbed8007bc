-- Completes `abundance`: a row per typed name, organism, level and channel, with the means and SDs of its runs.
-- A level in which a species' protein was never seen keeps its row. n_runs_tissue counts all runs of the level.
-- Parameters: by, the grouping; runs, their ids.
SELECT protein, organism, level, nullif(channel, '') AS channel,
    mode() WITHIN GROUP (ORDER BY protein_group) AS protein_group,
    count(run) AS n_runs,
    n_runs_tissue,
    min(n_peptides) AS n_peptides,
    avg(molar_fraction) AS molar_fraction,
    stddev_samp(molar_fraction) AS molar_fraction_sd,
    avg(amount_fmol) AS amount_fmol,
    stddev_samp(amount_fmol) AS amount_fmol_sd,
    avg(normalized) AS normalized,
    stddev_samp(normalized) AS normalized_sd,
    bool_or(is_differing) AS is_differing,
    bool_or(is_by_hi3) AS is_by_hi3
FROM (SELECT DISTINCT protein, organism, channel FROM amounts) AS seen
JOIN (
    SELECT organism, coalesce(described ->> %(by)s, 'unknown') AS level, count(DISTINCT unit_id) AS n_runs_tissue
    FROM described_run
    WHERE id = ANY (%(runs)s)
    GROUP BY organism, level
) AS levels USING (organism)
LEFT JOIN amounts USING (protein, organism, level, channel)
GROUP BY protein, organism, level, channel, n_runs_tissue
ORDER BY organism, level, channel
