-- The amounts of some protein groups by one method: a row per group, run and channel.
-- Each fraction holds its whole sample's amount, so DISTINCT makes a fractionated sample count as one run.
-- Parameters: groups and runs, their ids; by, the grouping that gives the level; is_profile, false for Hi3;
-- by_study, false to leave the study NULL. A label channel that is a sample of its own has that sample's description.
SELECT DISTINCT run.unit_id AS run_id, run.unit AS run,
    coalesce(labelled.replicate, run.replicate) AS replicate,
    coalesce(labelled.organism, run.organism) AS organism,
    coalesce(labelled.tissue, run.tissue) AS tissue,
    coalesce(coalesce(labelled.described, run.described) ->> %(by)s, 'unknown') AS level,
    CASE WHEN %(by_study)s THEN run.study END AS study,
    labelled.id IS NOT NULL AS is_channel_a_sample,
    amount.channel,
    amount.group_id,
    protein_set.name COLLATE "C" AS protein_group,
    amount.n_peptides,
    CASE WHEN %(is_profile)s THEN amount.profile_fraction ELSE amount.molar_fraction END AS molar_fraction,
    CASE WHEN %(is_profile)s THEN amount.profile_fmol ELSE amount.amount_fmol END AS amount_fmol,
    CASE WHEN %(is_profile)s THEN amount.profile_fraction * amount.profile_se / amount.profile_amount END
        AS standard_error,
    amount.profile_fraction,
    amount.profile_source = 'hi3' AS is_by_hi3
FROM confident_amount AS amount
JOIN protein_set ON protein_set.id = amount.group_id
JOIN described_run AS run ON run.id = amount.run_id
LEFT JOIN described_channel AS labelled ON (labelled.id, labelled.channel) = (amount.run_id, amount.channel)
WHERE amount.group_id = ANY (%(groups)s) AND amount.run_id = ANY (%(runs)s)
    -- Where some channels of a run are samples, the others are nothing.
    AND (labelled.id IS NOT NULL OR run.id NOT IN (SELECT id FROM run WHERE channels <> '{}'))
