-- Returns some runs with their alignments, which are NULL where they have none, and the usual width of their peaks.
-- The run with the most precursors comes first.
-- Parameters: runs (ids).
SELECT run.id, run.name, run.study_id, run.instrument, run.acquisition = 'DDA' AS is_dda, run.n_fragments,
    alignment.scale, alignment.start_min, alignment.step_min, alignment.knots,
    CASE WHEN alignment.method = 'consensus' THEN alignment.residual END AS residual,
    coalesce(qc.peak_width_mean_min, 2 * qc.fwhm_mean_min) AS peak_width_min
FROM run
LEFT JOIN alignment ON alignment.run_id = run.id
LEFT JOIN ionrepo.run_qc qc ON qc.run_id = run.id
WHERE run.id = ANY (%(runs)s)
ORDER BY run.n_precursors DESC, run.name COLLATE "C"
