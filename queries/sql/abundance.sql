-- Each name's amount in each sample. `abundance_per_run` or `abundance_per_tissue` completes the statement.
WITH samples AS MATERIALIZED (
    SELECT r.id, coalesce(r.summed_runs[1], r.id) AS run_id, o.name AS organism, coalesce(t.name, 'unknown') AS tissue,
        CASE WHEN r.summed_runs IS NULL THEN r.name ELSE coalesce(
            r.sample, (SELECT min(name) FROM run WHERE id = ANY (r.summed_runs)) || ' and its fractions') END AS run
    FROM run r JOIN organism o ON o.id = r.organism_id LEFT JOIN tissue t ON t.id = r.tissue_id
    WHERE r.id = ANY (%(runs)s)
), amounts AS MATERIALIZED (
    SELECT protein, organism, tissue, channel, run, run_id,
        string_agg(name, ' + ' ORDER BY name COLLATE "C") AS protein_group, sum(molar_fraction) AS molar_fraction,
        sum(amount_fmol) AS amount_fmol, sum(n_peptides) AS n_peptides, sum(molar_fraction) / min(factor) AS normalized
    FROM (
        SELECT DISTINCT n.protein, s.organism, s.tissue, a.channel, s.run, s.run_id, g.name, a.molar_fraction,
            a.amount_fmol, a.n_peptides
        FROM unnest(%(names)s::text[], %(groups)s::int[]) AS n (protein, group_id)
        JOIN protein_set g ON g.id = n.group_id
        JOIN confident_amount a USING (group_id)
        JOIN samples s ON s.id = a.run_id
    ) once
    LEFT JOIN unnest(%(samples)s::int[], %(factors)s::float8[]) AS f (run_id, factor) USING (run_id)
    GROUP BY 1, 2, 3, 4, 5, 6
)
