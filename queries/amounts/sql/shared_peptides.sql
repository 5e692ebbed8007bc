-- How the shared peptides of some groups were split: a row per peptidoform, channel and group that claims it.
-- The fractions of a sample count once.
-- Parameters: groups and runs, their ids.
WITH shared AS MATERIALIZED (
    SELECT DISTINCT run_id, peptidoform_id, channel
    FROM confident_peptide_amount
    WHERE group_id = ANY (%(groups)s) AND run_id = ANY (%(runs)s) AND NOT is_proteotypic
), claimants AS (
    -- Every set that holds a protein which is listed for one of these peptides.
    SELECT DISTINCT overlapping.set_id
    FROM protein_set_member AS listed
    JOIN protein_set_member AS overlapping USING (protein_id)
    WHERE listed.set_id = ANY (ARRAY(
        SELECT DISTINCT observation.protein_set_id
        FROM (SELECT DISTINCT peptidoform_id FROM shared) AS shared_forms
        JOIN precursor USING (peptidoform_id)
        JOIN observation ON observation.precursor_id = precursor.id
    ))
), samples AS (
    SELECT DISTINCT coalesce(run.summed_runs[1], run.id) AS sample, amount.peptidoform_id, amount.channel,
        amount.group_id, amount.intensity, coalesce(amount.segmented_intensity, 0) / amount.intensity AS share
    FROM peptide_amount AS amount
    JOIN shared USING (run_id, peptidoform_id, channel)
    JOIN run ON run.id = amount.run_id
    WHERE amount.group_id = ANY (ARRAY(TABLE claimants))
), pooled AS (
    SELECT peptidoform_id, channel, group_id,
        count(*) AS n_runs,
        avg(intensity) AS intensity_mean,
        avg(share) AS share_mean,
        stddev_samp(share) AS share_sd
    FROM samples
    GROUP BY peptidoform_id, channel, group_id
)
SELECT peptidoform.sequence, peptidoform.proforma AS peptidoform, nullif(pooled.channel, '') AS channel,
    protein_group.name AS protein_group, protein_group.genes,
    pooled.n_runs, pooled.intensity_mean, pooled.share_mean, pooled.share_sd
FROM pooled
JOIN peptidoform ON peptidoform.id = pooled.peptidoform_id
JOIN protein_group ON protein_group.id = pooled.group_id
ORDER BY peptidoform.proforma COLLATE "C", pooled.channel, pooled.share_mean DESC, protein_group.name COLLATE "C"
