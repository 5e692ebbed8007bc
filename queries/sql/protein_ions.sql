-- Every ion of a protein's peptides, pooled over the runs in which the peptide was assigned to it.
WITH peptides AS MATERIALIZED (
    SELECT a.peptidoform_id, a.channel, array_agg(a.run_id) AS run_ids, bool_and(a.is_proteotypic) AS is_proteotypic,
        avg(a.p1) AS p1_mean, stddev_samp(a.p1) / avg(a.p1) AS p1_cv,
        mode() WITHIN GROUP (ORDER BY s.name COLLATE "C") AS protein_group
    FROM peptide_amount a JOIN protein_set s ON s.id = a.group_id
    WHERE a.group_id = ANY (%(groups)s) AND a.run_id = ANY (%(runs)s)
    GROUP BY a.peptidoform_id, a.channel
)
SELECT protein_group, p.sequence, p.peptidoform, p.charge, p.channel, i.name AS ion, x.*, p1_mean, p1_cv,
    is_proteotypic, p.has_variable_modification, i.loss IS NOT NULL AS is_loss,
    i.ordinal = length(p.sequence) AS is_unfragmented
FROM peptides
JOIN named_precursor p USING (peptidoform_id, channel)
CROSS JOIN pooled_ions(p.precursor_id, run_ids, %(intact_only)s) x
JOIN ion i ON i.id = x.ion_id
