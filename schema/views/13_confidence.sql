-- Private building blocks for confidence.
--
-- A precursor or protein passes in a study if its study-wide q-value is at most 0.01 in any of that study's runs. A
-- q-value is either the search tool's, stored with the observation or the amount, or computed from decoys and stored in
-- `study_precursor` and `study_protein`. What has no such q-value counts as confident. For the rest:
--
--   is_confident_in_study  it passes in its run's own study.
--   is_confident           it passes in one of the studies that a question is about. A transaction lists their runs
--                          in the setting `ionrepo.vouching_runs`; without that, as in SQL, all studies count.
--
-- Each CASE, here and in the next file, asks the cheapest question first. Its lookups are subqueries, so that they run
-- only for the rows that get that far.

-- Returns the runs of the studies that a question is about, or NULL for all.
CREATE OR REPLACE FUNCTION ionrepo_store.vouching_runs()
RETURNS integer[]
LANGUAGE sql STABLE PARALLEL SAFE
AS $$
    SELECT nullif(current_setting('ionrepo.vouching_runs', true), '')::integer[]
$$;

-- A row per run, with all runs of its study.
CREATE OR REPLACE VIEW ionrepo_store.study_mates AS
SELECT run.id AS run_id, ARRAY(SELECT mate.id FROM run AS mate WHERE mate.study_id = run.study_id) AS mate_ids
FROM run;

-- The runs whose ranking is their whole study, so that no other run can have a better q-value for a precursor.
CREATE OR REPLACE VIEW ionrepo_store.ranked_as_whole_study AS
SELECT unnest(array_agg(run.id)) AS run_id
FROM run
LEFT JOIN ranked_run ON ranked_run.run_id = run.id
GROUP BY run.study_id
HAVING count(ranking_id) = count(*) AND min(ranking_id) = max(ranking_id);

-- The proteins and the precursors that pass, each with a run of the study. A ranking's id is that of one of its runs.
CREATE OR REPLACE VIEW ionrepo_store.protein_pass AS
SELECT protein_id, ranking_id AS run_id
FROM study_protein
WHERE q_value <= 0.01::real AND NOT is_decoy
UNION ALL
SELECT member.protein_id, amount.run_id
FROM protein_set_member AS member
JOIN protein_amount AS amount ON amount.group_id = member.set_id
WHERE amount.q_value <= 0.01::real;

CREATE OR REPLACE VIEW ionrepo_store.precursor_pass AS
SELECT precursor_id, ranking_id AS run_id
FROM study_precursor
WHERE q_value <= 0.01::real AND NOT is_decoy
UNION ALL
SELECT precursor_id, run_id
FROM observation
WHERE global_q_value <= 0.01::real;

-- The protein sets of which some member passes in a run's study. Ask it for one set and run.
CREATE OR REPLACE VIEW ionrepo_store.set_passing_for_run AS
SELECT member.set_id, study_mates.run_id
FROM study_mates, protein_set_member AS member,
LATERAL (
    SELECT
    FROM protein_pass
    WHERE protein_pass.protein_id = member.protein_id AND protein_pass.run_id = ANY (study_mates.mate_ids)
    LIMIT 1
) AS passing;

-- The proteins that pass in a vouching study. A protein may repeat. Only one of the two halves is ever read, and the
-- second can look its runs up by index.
CREATE OR REPLACE VIEW ionrepo_store.passing_protein AS
SELECT protein_id FROM protein_pass WHERE (SELECT vouching_runs() IS NULL)
UNION ALL
SELECT protein_id FROM protein_pass
WHERE (SELECT vouching_runs() IS NOT NULL) AND run_id = ANY ((SELECT vouching_runs())::integer[]);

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

-- The precursors that pass in a vouching study, in the same way.
CREATE OR REPLACE VIEW ionrepo_store.passing_precursor AS
SELECT precursor_id FROM precursor_pass WHERE (SELECT vouching_runs() IS NULL)
UNION ALL
SELECT precursor_id FROM precursor_pass
WHERE (SELECT vouching_runs() IS NOT NULL) AND run_id = ANY ((SELECT vouching_runs())::integer[]);

-- The targets and the decoys from which q-values are computed.
CREATE OR REPLACE VIEW ionrepo_store.competing_match AS
SELECT precursor_id, run_id, false AS is_decoy, protein_set_id, score, q_value
FROM observation
UNION ALL
SELECT precursor_id, run_id, true, protein_set_id, score, q_value
FROM side_observation
WHERE is_decoy AND kind = 'intact';

-- A row per run and target precursor of its ranking, with the q-values that were computed from decoys.
CREATE OR REPLACE VIEW ionrepo_store.computed_q AS
SELECT computed.precursor_id, ranked_run.run_id, computed.q_value, computed.protein_q_value
FROM ranked_run
JOIN study_precursor AS computed USING (ranking_id)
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
    END AS is_confident,
    (
        (study_wide.global_q_value > 0.01::real) IS NOT true
        OR (
            SELECT true
            FROM precursor_pass
            WHERE observation.run_id NOT IN (SELECT run_id FROM ranked_as_whole_study)
                AND precursor_id = observation.precursor_id
                AND run_id = ANY ((SELECT mate_ids FROM study_mates WHERE run_id = observation.run_id)::integer[])
            LIMIT 1
        ) IS true
    )
    AND (
        (study_wide.protein_q_value > 0.01::real) IS NOT true
        OR (
            SELECT true
            FROM set_passing_for_run
            WHERE (set_id, run_id) = (observation.protein_set_id, observation.run_id)
            LIMIT 1
        ) IS true
    ) AS is_confident_in_study
FROM observation,
LATERAL (SELECT observation.run_id IN (SELECT run_id FROM ranked_run)) AS study (is_computed),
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
