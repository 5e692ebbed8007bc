-- The amounts of some protein groups in the selected runs, by one method. A fractionated sample counts as one run.
SELECT DISTINCT r.unit_id AS run_id, r.unit AS run, r.replicate, r.organism, r.tissue,
    coalesce(r.described ->> %(by)s, 'unknown') AS level, a.channel, a.group_id, s.name COLLATE "C" AS protein_group, a.n_peptides,
    CASE WHEN %(is_profile)s THEN a.profile_fraction ELSE a.molar_fraction END AS molar_fraction,
    CASE WHEN %(is_profile)s THEN a.profile_fmol ELSE a.amount_fmol END AS amount_fmol,
    CASE WHEN %(is_profile)s THEN a.profile_fraction * a.profile_se / a.profile_amount END AS se,
    a.profile_fraction, a.profile_source = 'hi3' AS is_by_hi3
FROM confident_amount a
JOIN protein_set s ON s.id = a.group_id
JOIN described_run r ON r.id = a.run_id
WHERE a.group_id = ANY (%(groups)s) AND a.run_id = ANY (%(runs)s)
