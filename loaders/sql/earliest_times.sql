-- Each wanted peptide's standardized times in its earliest runs among those given, in the order of both.
SELECT place, l.scale, standardize(rt_min, l.start_min, l.step_min, l.knots) AS rt_std
FROM wanted_peptide w, LATERAL (
    SELECT o.run_id, percentile_cont(0.5) WITHIN GROUP (ORDER BY o.rt_min) AS rt_min
    FROM peptidoform f JOIN precursor p ON p.peptidoform_id = f.id, LATERAL (
        SELECT run_id, rt_min FROM observation
        WHERE precursor_id = p.id AND rt_min IS NOT NULL AND run_id + 0 = ANY(%(runs)s::int[])
        ORDER BY run_id LIMIT %(most)s) o
    WHERE f.proforma = w.proforma
    GROUP BY o.run_id ORDER BY o.run_id LIMIT %(most)s
) earliest JOIN alignment l USING (run_id)
ORDER BY place, run_id
