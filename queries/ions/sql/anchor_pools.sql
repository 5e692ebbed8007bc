-- Returns the strongest precursors of some runs of each study, in the columns of protein_pools.sql, with a map per study.
-- Parameters: runs (ids), studies (the number of each run's study), n_per_run (how many precursors each run gives).
WITH sampled AS (
    SELECT *
    FROM unnest(%(studies)s::int[], %(runs)s::int[]) AS pair (study, id)
), anchors AS (
    SELECT DISTINCT study, precursor_id
    FROM sampled, LATERAL (
        SELECT precursor_id
        FROM observation
        WHERE run_id = sampled.id AND ion_ids <> '{}'
        ORDER BY fragment_sum DESC NULLS LAST
        LIMIT %(n_per_run)s
    ) strongest
), study_runs AS (
    SELECT study, array_agg(id) AS run_ids
    FROM sampled
    GROUP BY study
)
SELECT study AS map, precursor.precursor_id, precursor.peptidoform, precursor.charge, precursor.channel,
    -- A map takes one precursor of a sequence. So that it takes all anchors, each counts as a sequence of its own.
    precursor.precursor_id AS sequence,
    length(precursor.sequence) AS length,
    false AS has_variable_modification,
    true AS is_proteotypic,
    '{}'::float8[] AS p1s,
    '{}'::int[] AS samples,
    run_ids
FROM anchors
JOIN named_precursor precursor USING (precursor_id)
JOIN study_runs USING (study)
ORDER BY study, precursor.peptidoform COLLATE "C", precursor.charge, precursor.channel COLLATE "C"
