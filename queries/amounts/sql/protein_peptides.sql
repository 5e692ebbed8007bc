-- One protein's peptides along its sequence, with their p1: a row per peptidoform and channel.
-- The fractions of a sample count once. share_mean is the protein's share of a shared peptide's intensity.
-- Parameters: groups, the ids of the protein's groups; accessions, its own; runs, their ids.
WITH samples AS MATERIALIZED (
    SELECT DISTINCT coalesce(run.summed_runs[1], run.id) AS sample, run.organism_id, amount.peptidoform_id,
        amount.channel, amount.p1, amount.segmented_intensity / amount.intensity AS share
    FROM confident_peptides(%(groups)s::int[]) AS amount
    JOIN run ON run.id = amount.run_id
    WHERE amount.run_id = ANY (%(runs)s)
), pooled AS (
    SELECT peptidoform_id, channel,
        count(*) AS n_runs,
        avg(p1) AS p1_mean,
        stddev_samp(p1) / avg(p1) AS p1_cv,
        array_agg(DISTINCT organism_id) AS organism_ids,
        avg(share) AS share_mean
    FROM samples
    GROUP BY peptidoform_id, channel
), entry AS MATERIALIZED (
    -- Positions are those in the first of the accessions that has a sequence.
    SELECT id, length(sequence) AS length
    FROM protein
    WHERE accession = ANY (%(accessions)s)
    ORDER BY sequence IS NULL, accession COLLATE "C"
    LIMIT 1
)
SELECT
    (SELECT name FROM organism WHERE id = (SELECT mode() WITHIN GROUP (ORDER BY organism_id) FROM samples)) AS organism,
    peptidoform.sequence,
    peptidoform.proforma AS peptidoform,
    nullif(pooled.channel, '') AS channel,
    located.start AS first_residue,
    located.start + length(peptidoform.sequence) - 1 AS last_residue,
    entry.length AS protein_length,
    pooled.n_runs,
    (SELECT count(DISTINCT sample) FROM samples) AS n_runs_protein,
    pooled.p1_mean,
    pooled.p1_cv,
    is_proteotypic(peptidoform.sequence, %(accessions)s::text[], pooled.organism_ids) AS is_proteotypic,
    pooled.share_mean
FROM pooled
JOIN peptidoform ON peptidoform.id = pooled.peptidoform_id
CROSS JOIN entry
CROSS JOIN LATERAL (
    SELECT min(start) AS start
    FROM peptide_position
    WHERE sequence = peptidoform.sequence AND protein_id = entry.id
) AS located
ORDER BY located.start, peptidoform.proforma COLLATE "C", pooled.channel
