-- Every ion of a protein's peptides, pooled over the runs in which the peptide was assigned to it.
WITH assigned AS (
    -- The fractions of a sample all show its p1, which must count once. DDA runs count only without others.
    SELECT a.peptidoform_id, a.channel, a.run_id, a.is_proteotypic, s.name, r.organism_id, CASE WHEN row_number() OVER (
        PARTITION BY a.peptidoform_id, a.channel, coalesce(r.summed_runs[1], r.id) ORDER BY a.p1) = 1
        AND (r.acquisition <> 'DDA' OR bool_and(r.acquisition = 'DDA') OVER (PARTITION BY a.peptidoform_id, a.channel))
        THEN a.p1 END AS once, coalesce(r.summed_runs[1], r.id) AS sample
    FROM confident_peptides(%(groups)s::int[]) a JOIN protein_set s ON s.id = a.group_id
    JOIN run r ON r.id + 0 = a.run_id  -- hashed once, not looked up for each row
    WHERE a.run_id = ANY (%(runs)s)
), levels AS (
    SELECT peptidoform_id, channel, sample, ln(once) - avg(ln(once)) OVER (PARTITION BY peptidoform_id, channel) AS level
    FROM assigned WHERE once > 0
), strays AS MATERIALIZED (
    -- How far each peptide strays from its samples' median peptide. Arrays spare a join, which could be planned as a loop.
    SELECT peptidoform_id, channel, stddev_samp(level - median) AS peptide_sd FROM (
        SELECT channel, unnest(array_agg(peptidoform_id)) AS peptidoform_id, unnest(array_agg(level)) AS level,
            percentile_cont(0.5) WITHIN GROUP (ORDER BY level) AS median
        FROM levels GROUP BY sample, channel) samples
    GROUP BY 1, 2
), peptides AS MATERIALIZED (
    SELECT peptidoform_id, channel, array_agg(run_id) AS run_ids, bool_and(is_proteotypic) AS is_groups_own,
        is_proteotypic((SELECT sequence FROM peptidoform WHERE id = peptidoform_id), %(accessions)s::text[],
            ARRAY(SELECT DISTINCT unnest(array_agg(organism_id)))) AS is_proteotypic,
        avg(once) AS p1_mean, stddev_samp(once) / avg(once) AS p1_cv,
        mode() WITHIN GROUP (ORDER BY name COLLATE "C") AS protein_group
    FROM assigned GROUP BY peptidoform_id, channel
)
SELECT protein_group, p.precursor_id, p.sequence, p.peptidoform, p.charge, p.channel, i.name AS ion, x.*,
    p1_mean, p1_cv, peptide_sd, is_proteotypic, is_groups_own, p.has_variable_modification, i.loss IS NOT NULL AS is_loss,
    i.ordinal = length(p.sequence) AS is_unfragmented
FROM peptides LEFT JOIN strays USING (peptidoform_id, channel)
JOIN named_precursor p USING (peptidoform_id, channel)
CROSS JOIN pooled_as_owner(p.precursor_id, run_ids, %(intact_only)s) x
JOIN ion i ON i.id = x.ion_id
