-- The consensus spectra of some precursors, a row each, in the order given.
SELECT p.precursor_id, p.peptidoform, p.charge, p.channel, x.*, o.q_value, o.ion_mobility, g.name AS proteins, g.genes,
    -- Several proteins count as one where no peptide tells them apart, and they got one amount.
    coalesce(position(';' IN g.name) = 0 OR (SELECT true FROM protein_amount WHERE group_id = g.id LIMIT 1), false)
        AS is_proteotypic
FROM unnest(%(precursors)s::int[]) WITH ORDINALITY AS wanted (precursor_id, place)
JOIN named_precursor p USING (precursor_id)
CROSS JOIN LATERAL (
    SELECT min(n_runs_precursor) AS n_runs, min(precursor_mz) AS precursor_mz, min(rt_std) AS rt_std,
        array_agg(i.name) AS ions, array_agg(f2_mean) AS f2, array_agg(fragment_mz) AS mzs, array_agg(n_runs) AS counts
    FROM pooled_ions(p.precursor_id, %(runs)s::int[], false) JOIN ion i ON i.id = ion_id
) x
CROSS JOIN LATERAL (
    -- Mobility is given only as 1/K0: drift times mean nothing on another instrument.
    SELECT min(q_value) AS q_value,
        percentile_cont(0.5) WITHIN GROUP (ORDER BY ion_mobility) FILTER (WHERE r.mobility_unit LIKE '1/K0%%') AS ion_mobility,
        mode() WITHIN GROUP (ORDER BY protein_set_id) AS protein_set_id
    FROM observation JOIN run r ON r.id = run_id WHERE precursor_id = p.precursor_id AND run_id = ANY (%(runs)s)
) o
LEFT JOIN protein_group g ON g.id = o.protein_set_id
ORDER BY wanted.place
