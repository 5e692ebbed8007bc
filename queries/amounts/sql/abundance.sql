-- The start of a query, which `abundance_per_run` or `abundance_per_level` completes. It defines `amounts`: a row per
-- typed name, run and channel, in which the protein groups of that name are summed.
-- Parameters: those of `protein_amounts`, whose text is put in at the braces; names, the typed name of each of the
-- groups; normalized_runs and their size_factors; most_fold, beyond which Hi3 and the profile amount are differing.
WITH amounts AS MATERIALIZED (
    SELECT protein, organism, tissue, level, channel, run, run_id, study, replicate, is_channel_a_sample,
        string_agg(protein_group, ' + ' ORDER BY protein_group) AS protein_group,
        sum(molar_fraction) AS molar_fraction,
        sum(amount_fmol) AS amount_fmol,
        sum(n_peptides) AS n_peptides,
        sum(molar_fraction) / min(size_factor) AS normalized,
        abs(ln(sum(molar_fraction) / sum(profile_fraction))) > ln(%(most_fold)s) AS is_differing,
        bool_or(is_by_hi3) AS is_by_hi3
    FROM (
{protein_amounts}
    ) AS group_amounts
    JOIN unnest(%(names)s::text[], %(groups)s::int[]) AS typed (protein, group_id) USING (group_id)
    LEFT JOIN unnest(%(normalized_runs)s::int[], %(size_factors)s::float8[]) AS factors (run_id, size_factor)
        USING (run_id)
    GROUP BY protein, organism, tissue, level, channel, run, run_id, study, replicate, is_channel_a_sample
)
