-- Returns the standardized times of some peptides in their earliest runs: place, scale, rt_std. The rows are in the
-- order of the peptides, and then of the runs. The peptides are in the temporary table wanted_peptide (place, proforma).
--   runs: the ids of the runs that may give times
--   max_runs: how many runs to take for each peptide
SELECT place, alignment.scale, standardize(rt_min, alignment.start_min, alignment.step_min, alignment.knots) AS rt_std
FROM wanted_peptide
CROSS JOIN LATERAL (
    -- A peptide's time in a run is the median over its precursors.
    SELECT observed.run_id, percentile_cont(0.5) WITHIN GROUP (ORDER BY observed.rt_min) AS rt_min
    FROM peptidoform
    JOIN precursor ON precursor.peptidoform_id = peptidoform.id
    CROSS JOIN LATERAL (
        SELECT run_id, rt_min
        FROM observation
        WHERE precursor_id = precursor.id
            AND rt_min IS NOT NULL
            AND run_id + 0 = ANY (%(runs)s::int[])  -- "+ 0" keeps the index from being searched once for each run
        ORDER BY run_id
        LIMIT %(max_runs)s
    ) AS observed
    WHERE peptidoform.proforma = wanted_peptide.proforma
    GROUP BY observed.run_id
    ORDER BY observed.run_id
    LIMIT %(max_runs)s
) AS earliest
JOIN alignment USING (run_id)
ORDER BY place, run_id
