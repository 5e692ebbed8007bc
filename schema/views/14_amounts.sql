-- Private building blocks for the amounts of proteins and peptides.
--
-- Those named `confident_*` leave out what is not confident, unless the transaction has set
-- `ionrepo.include_unconfident` to on.

-- A row per run, protein group and channel, with its study-wide q-value and its profile amount.
-- Where there is no profile amount, the Hi3 values stand in for it.
CREATE OR REPLACE VIEW ionrepo_store.scored_amount AS
SELECT
    amount.group_id,
    amount.run_id,
    amount.channel,
    amount.n_peptides,
    amount.n_proteotypic,
    amount.hi3,
    amount.molar_fraction,
    amount.amount_fmol,
    study_wide.protein_q_value,
    CASE
        WHEN NOT study.is_computed AND (amount.q_value > 0.01::real) IS NOT true THEN true
        WHEN EXISTS (SELECT FROM passing_set WHERE set_id = amount.group_id) THEN true
        ELSE (study_wide.protein_q_value > 0.01::real) IS NOT true
    END AS is_confident,
    coalesce(profile.amount, amount.hi3) AS profile_amount,
    coalesce(coalesce(profile.amount, amount.hi3) / profile_total.total, amount.molar_fraction) AS profile_fraction,
    coalesce(coalesce(profile.amount, amount.hi3) * profile_total.fmol_per_amount, amount.amount_fmol) AS profile_fmol,
    profile.se AS profile_se,
    coalesce(profile.n_runs, 0) AS profile_n_runs,
    CASE
        WHEN profile.amount IS NULL THEN 'hi3'
        ELSE (SELECT source FROM profile_pool WHERE id = profile_total.pool_id)
    END AS profile_source,
    (study_wide.protein_q_value > 0.01::real) IS NOT true
    OR (
        SELECT true FROM set_passing_for_run WHERE (set_id, run_id) = (amount.group_id, amount.run_id) LIMIT 1
    ) IS true AS is_confident_in_study
FROM protein_amount AS amount
LEFT JOIN profile_amount AS profile USING (run_id, group_id, channel)
LEFT JOIN profile_total USING (run_id, channel),
LATERAL (SELECT amount.run_id IN (SELECT run_id FROM ranked_run)) AS study (is_computed),
LATERAL (
    -- The tool's q-value, or the best computed one among the group's members.
    SELECT CASE
        WHEN NOT study.is_computed THEN amount.q_value
        ELSE (
            SELECT min(computed.q_value)
            FROM protein_set_member AS member
            JOIN study_protein AS computed USING (protein_id)
            WHERE member.set_id = amount.group_id
                AND NOT computed.is_decoy
                AND computed.ranking_id = (SELECT ranking_id FROM ranked_run WHERE run_id = amount.run_id)
        )
    END
) AS study_wide (protein_q_value);

-- The protein amounts that answers rest on.
CREATE OR REPLACE VIEW ionrepo_store.confident_amount AS
SELECT *
FROM scored_amount
WHERE current_setting('ionrepo.include_unconfident', true) = 'on' OR is_confident;

-- A row per run, protein group, peptidoform and channel.
-- A peptide is confident if one of its precursors is confident in the run, unless its group is not.
CREATE OR REPLACE VIEW ionrepo_store.scored_peptide_amount AS
SELECT
    peptide.run_id,
    peptide.group_id,
    peptide.peptidoform_id,
    peptide.is_proteotypic,
    peptide.channel,
    peptide.intensity,
    peptide.segmented_intensity,
    peptide.p1,
    CASE
        WHEN peptide.run_id NOT IN (SELECT id FROM run WHERE q_source IN ('tool', 'decoys')) THEN true
        ELSE (
            SELECT amount.is_confident
            FROM scored_amount AS amount
            WHERE (amount.group_id, amount.run_id, amount.channel) = (peptide.group_id, peptide.run_id, peptide.channel)
        ) IS NOT false
        AND (
            SELECT bool_or(observed.is_confident)
            FROM precursor,
            LATERAL (
                SELECT is_confident
                FROM scored_observation
                WHERE (precursor_id, run_id) = (precursor.id, peptide.run_id)
                LIMIT 1
            ) AS observed
            WHERE (precursor.peptidoform_id, precursor.channel) = (peptide.peptidoform_id, peptide.channel)
        )
    END AS is_confident,
    CASE
        WHEN peptide.run_id NOT IN (SELECT id FROM run WHERE q_source IN ('tool', 'decoys')) THEN true
        ELSE (
            SELECT amount.is_confident_in_study
            FROM scored_amount AS amount
            WHERE (amount.group_id, amount.run_id, amount.channel) = (peptide.group_id, peptide.run_id, peptide.channel)
        ) IS NOT false
        AND (
            SELECT bool_or(observed.is_confident_in_study)
            FROM precursor,
            LATERAL (
                SELECT is_confident_in_study
                FROM scored_observation
                WHERE (precursor_id, run_id) = (precursor.id, peptide.run_id)
                LIMIT 1
            ) AS observed
            WHERE (precursor.peptidoform_id, precursor.channel) = (peptide.peptidoform_id, peptide.channel)
        )
    END AS is_confident_in_study
FROM peptide_amount AS peptide;

-- The peptide amounts that answers rest on.
CREATE OR REPLACE VIEW ionrepo_store.confident_peptide_amount AS
SELECT run_id, group_id, peptidoform_id, is_proteotypic, channel, intensity, segmented_intensity, p1
FROM scored_peptide_amount
WHERE current_setting('ionrepo.include_unconfident', true) = 'on' OR is_confident;

-- Returns the rows of `confident_peptide_amount` for these protein groups, with less work than the view takes.
CREATE OR REPLACE FUNCTION ionrepo_store.confident_peptides(group_ids integer[])
RETURNS SETOF ionrepo_store.confident_peptide_amount
LANGUAGE plpgsql STABLE PARALLEL SAFE ROWS 300 SECURITY DEFINER
SET search_path = pg_catalog, pg_temp
SET plan_cache_mode = force_generic_plan
SET jit = off
AS $$
BEGIN
    RETURN QUERY
    SELECT run_id, group_id, peptidoform_id, is_proteotypic, channel, intensity, segmented_intensity, p1
    FROM ionrepo_store.scored_peptide_amount
    WHERE group_id = ANY (group_ids)
        AND CASE
            WHEN current_setting('ionrepo.include_unconfident', true) = 'on' THEN true
            -- Where the group and all precursors of the peptide pass in a vouching study, no single run needs a look.
            WHEN (group_id, peptidoform_id) IN (
                SELECT *
                FROM (
                    SELECT DISTINCT group_id, peptidoform_id
                    FROM ionrepo_store.peptide_amount
                    WHERE group_id = ANY (group_ids)
                    OFFSET 0
                ) AS peptide
                WHERE (SELECT true FROM ionrepo_store.passing_set WHERE set_id = peptide.group_id)
                    AND (
                        SELECT bool_and((
                            SELECT true FROM ionrepo_store.passing_precursor WHERE precursor_id = precursor.id LIMIT 1
                        ) IS true)
                        FROM ionrepo_store.precursor
                        WHERE precursor.peptidoform_id = peptide.peptidoform_id
                    )
            ) THEN true
            ELSE is_confident
        END;
END
$$;
