-- A run's peptides. One that no other run has is no anchor: its consensus is only the run's own time.
SELECT p.sequence, NOT p.has_variable_modification,
    percentile_cont(0.5) WITHIN GROUP (ORDER BY o.rt_min),
    min(c.rt_std) FILTER (WHERE c.n_runs > 1 OR c.first_run_id <> o.run_id)
FROM observation o
JOIN named_precursor p USING (precursor_id)
LEFT JOIN consensus c USING (peptidoform_id)
WHERE o.run_id = %s AND o.rt_min IS NOT NULL
GROUP BY p.peptidoform, p.sequence, p.has_variable_modification
ORDER BY p.peptidoform COLLATE "C"
