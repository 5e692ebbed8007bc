-- Private building blocks for confidence.
--
-- A precursor or protein passes if its study-wide q-value is at most 0.01 in any study. It is confident if it passes,
-- or has no such q-value. A q-value is either the search tool's, stored with the observation or the amount, or computed
-- from decoys and stored in the `study_*` tables.
--
-- Each CASE, here and in the next file, asks the cheapest question first. Its lookups are subqueries, so that they run
-- only for the rows that get that far.

-- The proteins that pass in some study. A protein may repeat.
CREATE OR REPLACE VIEW ionrepo_store.passing_protein AS
SELECT protein_id
FROM study_protein
WHERE q_value <= 0.01::real AND NOT is_decoy
UNION ALL
SELECT member.protein_id
FROM protein_set_member AS member
JOIN protein_amount AS amount ON amount.group_id = member.set_id
WHERE amount.q_value <= 0.01::real;

-- The protein sets of which some member passes.
-- Ask it with EXISTS: the planner then probes it for a few rows, and hashes it for many.
CREATE OR REPLACE VIEW ionrepo_store.passing_set AS
SELECT protein_set.id AS set_id
FROM protein_set
WHERE (
    SELECT true
    FROM protein_set_member AS member,
    LATERAL (SELECT FROM passing_protein WHERE passing_protein.protein_id = member.protein_id LIMIT 1) AS passing
    WHERE member.set_id = protein_set.id
    LIMIT 1
);

-- The precursors that pass in some study. A precursor may repeat.
CREATE OR REPLACE VIEW ionrepo_store.passing_precursor AS
SELECT precursor_id
FROM study_precursor
WHERE q_value <= 0.01::real AND NOT is_decoy
UNION ALL
SELECT precursor_id
FROM observation
WHERE global_q_value <= 0.01::real;

-- A row per run and target precursor of its study, with the q-values that were computed from decoys.
CREATE OR REPLACE VIEW ionrepo_store.computed_q AS
SELECT computed.precursor_id, study_run.run_id, computed.q_value, computed.protein_q_value
FROM study_run
JOIN study_precursor AS computed USING (study_id)
WHERE NOT computed.is_decoy;

-- A row per observation, with its study-wide q-values. It is confident if both its precursor and its proteins are.
CREATE OR REPLACE VIEW ionrepo_store.scored_observation AS
SELECT
    observation.precursor_id,
    observation.run_id,
    observation.precursor_mz,
    observation.rt_min,
    observation.ms1_intensity,
    observation.q_value,
    observation.quantity,
    observation.fragment_sum,
    observation.unfragmented_sum,
    observation.fwhm_min,
    observation.peak_width_min,
    observation.ion_mobility,
    observation.mass_error_ppm,
    observation.protein_set_id,
    observation.ion_ids,
    observation.intensities,
    observation.mzs,
    observation.precursor_quantity,
    study_wide.global_q_value,
    study_wide.protein_q_value,
    CASE  -- the precursor
        WHEN observation.global_q_value <= 0.01::real
            OR (observation.global_q_value IS NULL AND NOT study.is_computed)
            THEN true
        WHEN (SELECT true FROM passing_precursor WHERE precursor_id = observation.precursor_id LIMIT 1) THEN true
        ELSE (study_wide.global_q_value > 0.01::real) IS NOT true
    END
    AND CASE  -- its proteins
        WHEN observation.protein_q_value <= 0.01::real
            OR (observation.protein_q_value IS NULL AND NOT study.is_computed)
            THEN true
        WHEN EXISTS (SELECT FROM passing_set WHERE set_id = observation.protein_set_id) THEN true
        ELSE (study_wide.protein_q_value > 0.01::real) IS NOT true
    END AS is_confident
FROM observation,
LATERAL (SELECT observation.run_id IN (SELECT run_id FROM study_run)) AS study (is_computed),
LATERAL (
    -- The tool's q-values, or else the computed ones.
    SELECT
        coalesce(observation.global_q_value, CASE WHEN study.is_computed THEN (
            SELECT computed_q.q_value
            FROM computed_q
            WHERE (computed_q.precursor_id, computed_q.run_id) = (observation.precursor_id, observation.run_id)
        ) END),
        coalesce(observation.protein_q_value, CASE WHEN study.is_computed THEN (
            SELECT computed_q.protein_q_value
            FROM computed_q
            WHERE (computed_q.precursor_id, computed_q.run_id) = (observation.precursor_id, observation.run_id)
        ) END)
) AS study_wide (global_q_value, protein_q_value);
