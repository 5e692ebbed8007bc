-- The consensus time of a new run's peptides, from each one's earliest runs.
WITH known AS (
    SELECT c.*, row_number() OVER () AS number, count(*) OVER () AS n_known
    FROM candidate c
    WHERE (SELECT true FROM precursor p JOIN observation o ON o.precursor_id = p.id
           WHERE p.peptidoform_id = c.peptidoform_id LIMIT 1)
), anchors AS (
    -- Candidates are in order of time, so every nth covers the gradient.
    SELECT * FROM known WHERE (number - 1) %% (1 + (n_known - 1) / %(anchors)s) = 0
), per_run AS (
    SELECT a.position, percentile_cont(0.5) WITHIN GROUP (ORDER BY o.rt_std) AS rt_std
    FROM anchors a
    CROSS JOIN LATERAL (SELECT id FROM precursor WHERE peptidoform_id = a.peptidoform_id OFFSET 0) p
    CROSS JOIN LATERAL (
        SELECT o.run_id, standardize(o.rt_min, l.start_min, l.step_min, l.knots) AS rt_std
        FROM observation o JOIN alignment l USING (run_id)
        WHERE o.precursor_id = p.id AND o.rt_min IS NOT NULL
        ORDER BY o.run_id LIMIT %(runs)s
    ) o
    GROUP BY a.position, o.run_id
)
SELECT array_agg(position), array_agg(rt_std)
FROM (SELECT position, percentile_cont(0.5) WITHIN GROUP (ORDER BY rt_std) AS rt_std FROM per_run GROUP BY 1) c
