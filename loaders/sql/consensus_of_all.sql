-- Each peptide's median standardized time over the runs that have one.
CREATE TEMPORARY TABLE consensus AS
SELECT peptidoform_id, percentile_cont(0.5) WITHIN GROUP (ORDER BY rt_std) AS rt_std,
    count(*) AS n_runs, min(run_id) AS first_run_id
FROM (
    SELECT p.peptidoform_id, o.run_id, percentile_cont(0.5) WITHIN GROUP (ORDER BY o.rt_std) AS rt_std
    FROM timed_observation o JOIN precursor p ON p.id = o.precursor_id
    WHERE o.rt_std IS NOT NULL
    GROUP BY 1, 2
) per_run
GROUP BY peptidoform_id;
CREATE UNIQUE INDEX ON consensus (peptidoform_id);
ANALYZE consensus;
