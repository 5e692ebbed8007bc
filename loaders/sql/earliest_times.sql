-- Each peptide's standardized times in its earliest runs, in the order given.
SELECT ARRAY(
    SELECT standardize(rt_min, l.start_min, l.step_min, l.knots)
    FROM (
        SELECT o.run_id, percentile_cont(0.5) WITHIN GROUP (ORDER BY o.rt_min) AS rt_min
        FROM precursor p, LATERAL (
            SELECT run_id, rt_min FROM observation
            WHERE precursor_id = p.id AND rt_min IS NOT NULL AND (SELECT true FROM alignment l WHERE l.run_id = observation.run_id)
            ORDER BY run_id LIMIT %(runs)s) o
        WHERE p.peptidoform_id = wanted.id
        GROUP BY o.run_id ORDER BY o.run_id LIMIT %(runs)s
    ) earliest JOIN alignment l USING (run_id))
FROM unnest(%(peptidoforms)s::int[]) WITH ORDINALITY AS wanted (id, place)
ORDER BY place
