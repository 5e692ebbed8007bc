-- Each name's amount in each sample, from `protein_amounts`. `abundance_per_run` or `abundance_per_level` completes it.
WITH amounts AS MATERIALIZED (
    SELECT protein, organism, tissue, level, channel, run, run_id,
        string_agg(protein_group, ' + ' ORDER BY protein_group) AS protein_group, sum(molar_fraction) AS molar_fraction,
        sum(amount_fmol) AS amount_fmol, sum(n_peptides) AS n_peptides, sum(molar_fraction) / min(factor) AS normalized,
        abs(ln(sum(molar_fraction) / sum(profile_fraction))) > ln(%(most_apart)s) AS is_differing, bool_or(is_by_hi3) AS is_by_hi3
    FROM (
{protein_amounts}
    ) once
    JOIN unnest(%(names)s::text[], %(groups)s::int[]) AS n (protein, group_id) USING (group_id)
    LEFT JOIN unnest(%(samples)s::int[], %(factors)s::float8[]) AS f (run_id, factor) USING (run_id)
    GROUP BY 1, 2, 3, 4, 5, 6, 7
)
