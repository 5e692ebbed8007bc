-- The precursors of some proteins' peptides, each with the runs in which the peptide was assigned to the protein.
WITH wanted AS (
    SELECT *, count(*) OVER (PARTITION BY map) AS n_groups FROM unnest(%(maps)s::int[], %(groups)s::int[]) AS own (map, group_id)
), members AS MATERIALIZED (
    -- A map stands for the proteins that all its groups hold, in some spelling.
    SELECT map, array_agg(accession) AS accessions FROM (
        SELECT map, min(accession) AS accession
        FROM wanted JOIN protein_set_member m ON m.set_id = group_id JOIN protein_identity USING (protein_id)
        GROUP BY map, identity HAVING count(DISTINCT group_id) = min(n_groups)) common
    GROUP BY map
), assigned AS (
    -- The fractions of a sample all show its p1, which must count once. DDA runs count only without others.
    SELECT map, peptidoform_id, channel, run_id, organism_id, CASE WHEN row_number() OVER (
        PARTITION BY map, peptidoform_id, channel, coalesce(r.summed_runs[1], r.id) ORDER BY p1) = 1
        AND (r.acquisition <> 'DDA' OR bool_and(r.acquisition = 'DDA') OVER (PARTITION BY map, peptidoform_id, channel))
        THEN p1 END AS once, coalesce(r.summed_runs[1], r.id) AS sample
    FROM wanted JOIN confident_peptide_amount USING (group_id) JOIN run r ON r.id = run_id
    WHERE run_id + 0 = ANY (%(runs)s::int[])
)
SELECT a.map, p.precursor_id, p.peptidoform, p.charge, p.channel, p.sequence, length(p.sequence) AS length,
    p.has_variable_modification, is_proteotypic(p.sequence, coalesce(accessions, '{}'), organism_ids) AS is_proteotypic,
    a.p1s, a.samples, a.run_ids
FROM (
    SELECT map, peptidoform_id, channel, array_agg(DISTINCT run_id) AS run_ids,
        array_agg(DISTINCT organism_id) AS organism_ids, array_agg(coalesce(once, 0)) AS p1s, array_agg(sample) AS samples
    FROM assigned GROUP BY 1, 2, 3
) a JOIN named_precursor p USING (peptidoform_id, channel) LEFT JOIN members USING (map)
ORDER BY a.map, p.peptidoform COLLATE "C", p.charge, p.channel COLLATE "C"
