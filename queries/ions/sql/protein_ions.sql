-- Returns every ion of a protein's peptides, with the fields of PooledIon.
-- Each is pooled over the runs in which its peptide was assigned to the protein.
-- Parameters: accessions and groups (the protein's), runs (ids),
-- intact_only (takes y-max and b-max out of the denominators of f1 and f2).
WITH assigned AS (
    SELECT amount.peptidoform_id, amount.channel, amount.run_id, amount.is_proteotypic, protein_set.name, run.organism_id,
        -- The fractions of a sample all show its p1, which must count once. DDA runs count only without others.
        CASE WHEN row_number() OVER peptide_in_sample = 1
            AND (run.acquisition <> 'DDA' OR bool_and(run.acquisition = 'DDA') OVER peptide)
        THEN amount.p1 END AS counted_p1,
        coalesce(run.summed_runs[1], run.id) AS sample
    FROM confident_peptides(%(groups)s::int[]) amount
    JOIN protein_set ON protein_set.id = amount.group_id
    JOIN run ON run.id + 0 = amount.run_id  -- hashed once, not looked up for each row
    WHERE amount.run_id = ANY (%(runs)s)
    WINDOW
        peptide_in_sample AS (
            PARTITION BY amount.peptidoform_id, amount.channel, coalesce(run.summed_runs[1], run.id) ORDER BY amount.p1
        ),
        peptide AS (PARTITION BY amount.peptidoform_id, amount.channel)
), levels AS (
    -- A peptide's ln p1 in each sample, less its mean over the samples.
    SELECT peptidoform_id, channel, sample,
        ln(counted_p1) - avg(ln(counted_p1)) OVER (PARTITION BY peptidoform_id, channel) AS level
    FROM assigned
    WHERE counted_p1 > 0
), peptide_sds AS MATERIALIZED (
    -- How far each peptide strays from its samples' median peptide.
    SELECT peptidoform_id, channel, stddev_samp(level - median) AS peptide_sd
    FROM (
        -- The arrays spare a join, which could be planned as a loop.
        SELECT channel, unnest(array_agg(peptidoform_id)) AS peptidoform_id, unnest(array_agg(level)) AS level,
            percentile_cont(0.5) WITHIN GROUP (ORDER BY level) AS median
        FROM levels
        GROUP BY sample, channel
    ) beside_median
    GROUP BY peptidoform_id, channel
), peptides AS MATERIALIZED (
    SELECT peptidoform_id, channel, array_agg(run_id) AS run_ids,
        bool_and(is_proteotypic) AS is_unique_to_group,
        is_proteotypic(
            (SELECT sequence FROM peptidoform WHERE id = peptidoform_id),
            %(accessions)s::text[],
            ARRAY(SELECT DISTINCT unnest(array_agg(organism_id)))
        ) AS is_proteotypic,
        avg(counted_p1) AS p1_mean,
        stddev_samp(counted_p1) / avg(counted_p1) AS p1_cv,
        mode() WITHIN GROUP (ORDER BY name COLLATE "C") AS protein_group
    FROM assigned
    GROUP BY peptidoform_id, channel
)
SELECT protein_group, precursor.precursor_id, precursor.sequence, precursor.peptidoform, precursor.charge,
    precursor.channel, ion.name AS ion, pooled.*, p1_mean, p1_cv, peptide_sd, is_proteotypic, is_unique_to_group,
    precursor.has_variable_modification,
    ion.loss IS NOT NULL AS is_loss,
    ion.ordinal = length(precursor.sequence) AS is_unfragmented
FROM peptides
LEFT JOIN peptide_sds USING (peptidoform_id, channel)
JOIN named_precursor precursor USING (peptidoform_id, channel)
CROSS JOIN pooled_as_owner(precursor.precursor_id, run_ids, %(intact_only)s) pooled
JOIN ion ON ion.id = pooled.ion_id
