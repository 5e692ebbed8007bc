-- Runs with their alignments and the usual width of their peaks, the largest first.
SELECT r.id, r.name, r.experiment, r.instrument, r.acquisition = 'DDA' AS is_dda, r.n_fragments, a.scale,
    a.start_min, a.step_min, a.knots, CASE WHEN a.method = 'consensus' THEN a.residual END AS residual,
    coalesce(q.peak_width_mean_min, 2 * q.fwhm_mean_min) AS peak_width_min
FROM run r LEFT JOIN alignment a ON a.run_id = r.id LEFT JOIN ionrepo.run_qc q ON q.run_id = r.id
WHERE r.id = ANY (%(runs)s)
ORDER BY r.n_precursors DESC, r.name COLLATE "C"
