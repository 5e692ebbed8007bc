-- Returns a row for each map and precursor of some proteins, in the order of the maps.
-- run_ids are the runs in which its peptide was assigned to the protein. p1s and samples are parallel arrays of that
-- peptide's p1, which is 0 where it does not count.
-- Parameters: groups (ids), maps (the number of each group's protein), runs (ids).
WITH wanted AS (
    SELECT *, count(*) OVER (PARTITION BY map) AS n_groups
    FROM unnest(%(maps)s::int[], %(groups)s::int[]) AS pair (map, group_id)
), members AS MATERIALIZED (
    -- A map stands for the proteins that all its groups hold, in some spelling.
    SELECT map, array_agg(accession) AS accessions
    FROM (
        SELECT map, min(accession) AS accession
        FROM wanted
        JOIN protein_set_member member ON member.set_id = group_id
        JOIN protein_identity USING (protein_id)
        GROUP BY map, identity
        HAVING count(DISTINCT group_id) = min(n_groups)
    ) in_all_groups
    GROUP BY map
), assigned AS (
    SELECT map, peptidoform_id, channel, run_id, organism_id,
        -- The fractions of a sample all show its p1, which must count once. DDA runs count only without others.
        CASE WHEN row_number() OVER peptide_in_sample = 1
            AND (run.acquisition <> 'DDA' OR bool_and(run.acquisition = 'DDA') OVER peptide)
        THEN p1 END AS counted_p1,
        coalesce(run.summed_runs[1], run.id) AS sample
    FROM wanted
    JOIN confident_peptide_amount USING (group_id)
    JOIN run ON run.id = run_id
    WHERE run_id + 0 = ANY (%(runs)s::int[])
    WINDOW
        peptide_in_sample AS (PARTITION BY map, peptidoform_id, channel, coalesce(run.summed_runs[1], run.id) ORDER BY p1),
        peptide AS (PARTITION BY map, peptidoform_id, channel)
), peptides AS (
    SELECT map, peptidoform_id, channel,
        array_agg(DISTINCT run_id) AS run_ids,
        array_agg(DISTINCT organism_id) AS organism_ids,
        array_agg(coalesce(counted_p1, 0)) AS p1s,
        array_agg(sample) AS samples
    FROM assigned
    GROUP BY map, peptidoform_id, channel
)
SELECT peptides.map, precursor.precursor_id, precursor.peptidoform, precursor.charge, precursor.channel,
    precursor.sequence, length(precursor.sequence) AS length, precursor.has_variable_modification,
    is_proteotypic(precursor.sequence, coalesce(accessions, '{}'), organism_ids) AS is_proteotypic,
    peptides.p1s, peptides.samples, peptides.run_ids
FROM peptides
JOIN named_precursor precursor USING (peptidoform_id, channel)
LEFT JOIN members USING (map)
ORDER BY peptides.map, precursor.peptidoform COLLATE "C", precursor.charge, precursor.channel COLLATE "C"
