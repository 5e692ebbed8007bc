-- Completes `abundance`: a row per typed name, organism, study, level and channel.
-- Its means and SDs are those of its samples' means. Only a lone sample's SD is that of its injections.
-- A level in which a species' protein was never seen keeps its row. n_runs_tissue counts all runs of the level.
-- Where studies are kept apart, that holds within each study that has the protein.
-- Parameters: by, the grouping; by_study; runs, their ids.
, injections AS (
    -- Channels that are samples are summarized together, as runs are.
    SELECT protein, organism, coalesce(study, '') AS study, level, run, protein_group, n_peptides, molar_fraction,
        amount_fmol, normalized, is_differing, is_by_hi3, replicate,
        CASE WHEN is_channel_a_sample THEN '' ELSE channel END AS channel
    FROM amounts
), summarized AS (
    SELECT *,
        row_number() OVER sample = 1 AS stands_for_sample,
        avg(molar_fraction) OVER sample AS sample_fraction,
        avg(amount_fmol) OVER sample AS sample_fmol,
        avg(normalized) OVER sample AS sample_normalized
    FROM injections
    WINDOW sample AS (PARTITION BY protein, organism, study, level, channel, replicate)
)
SELECT protein, organism, level, nullif(channel, '') AS channel,
    mode() WITHIN GROUP (ORDER BY protein_group) AS protein_group,
    count(run) AS n_runs,
    n_runs_tissue,
    min(n_peptides) AS n_peptides,
    avg(sample_fraction) FILTER (WHERE stands_for_sample) AS molar_fraction,
    coalesce(stddev_samp(sample_fraction) FILTER (WHERE stands_for_sample), stddev_samp(molar_fraction)) AS molar_fraction_sd,
    avg(sample_fmol) FILTER (WHERE stands_for_sample) AS amount_fmol,
    coalesce(stddev_samp(sample_fmol) FILTER (WHERE stands_for_sample), stddev_samp(amount_fmol)) AS amount_fmol_sd,
    avg(sample_normalized) FILTER (WHERE stands_for_sample) AS normalized,
    coalesce(stddev_samp(sample_normalized) FILTER (WHERE stands_for_sample), stddev_samp(normalized)) AS normalized_sd,
    bool_or(is_differing) AS is_differing,
    bool_or(is_by_hi3) AS is_by_hi3,
    nullif(levels.study, '') AS study
FROM (SELECT DISTINCT protein, organism, channel, study FROM summarized) AS seen
JOIN (
    SELECT organism, coalesce(described ->> %(by)s, 'unknown') AS level,
        CASE WHEN %(by_study)s THEN study ELSE '' END AS study,
        count(DISTINCT (unit_id, channel)) AS n_runs_tissue
    FROM described_measurement
    WHERE id = ANY (%(runs)s)
    GROUP BY 1, 2, 3
) AS levels USING (organism, study)
LEFT JOIN summarized USING (protein, organism, study, level, channel)
GROUP BY protein, organism, levels.study, level, channel, n_runs_tissue
ORDER BY organism, level, channel
