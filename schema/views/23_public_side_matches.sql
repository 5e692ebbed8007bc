-- The public views of the matches that count in no other view: decoys, in-source fragments and precursor losses.

CREATE OR REPLACE VIEW ionrepo.decoy_precursors AS
SELECT
    observation.run_id,
    run.name AS run,
    precursor.sequence,
    precursor.peptidoform,
    precursor.charge,
    nullif(precursor.channel, '') AS channel,
    observation.kind,
    observation.precursor_mz,
    observation.rt_min,
    observation.ms1_intensity,
    observation.q_value,
    protein_set.name AS proteins
FROM side_observation AS observation
JOIN run ON run.id = observation.run_id
JOIN named_precursor AS precursor USING (precursor_id)
LEFT JOIN protein_set ON protein_set.id = observation.protein_set_id
WHERE observation.is_decoy;

CREATE OR REPLACE VIEW ionrepo.decoy_proteins AS
SELECT DISTINCT
    ranking.experiment,
    ranking.software,
    decoy.protein_group,
    decoy.q_value AS protein_q_value,
    decoy.q_value <= 0.01::real AS is_confident,
    ranking.study
FROM study_protein AS decoy
JOIN (
    SELECT
        ranked_run.ranking_id,
        min(run.experiment COLLATE "C") COLLATE "default" AS experiment,  -- a study may have several
        min(run.software) AS software,
        min(study.name) AS study
    FROM ranked_run
    JOIN run ON run.id = ranked_run.run_id
    JOIN study ON study.id = run.study_id
    GROUP BY ranked_run.ranking_id
) AS ranking USING (ranking_id)
WHERE decoy.is_decoy AND decoy.protein_group IS NOT NULL;

CREATE OR REPLACE VIEW ionrepo.decoy_fragments AS
SELECT
    observation.run_id,
    run.name AS run,
    precursor.sequence,
    precursor.peptidoform,
    precursor.charge,
    nullif(precursor.channel, '') AS channel,
    observation.kind,
    ion.name AS ion,
    fragment.mz AS fragment_mz,
    fragment.intensity
FROM side_observation AS observation
JOIN run ON run.id = observation.run_id
JOIN named_precursor AS precursor USING (precursor_id)
CROSS JOIN unnest(observation.ion_ids, observation.intensities, observation.mzs) AS fragment (ion_id, intensity, mz)
LEFT JOIN ion ON ion.id = fragment.ion_id
WHERE observation.is_decoy AND fragment.intensity > 0;

CREATE OR REPLACE VIEW ionrepo.in_source_fragments AS
SELECT
    observation.run_id,
    run.name AS run,
    precursor.sequence,
    precursor.peptidoform,
    precursor.charge,
    observation.detail AS parent_sequence,
    observation.precursor_mz,
    observation.rt_min,
    observation.ms1_intensity,
    observation.fragment_sum,
    protein_set.name AS proteins
FROM side_observation AS observation
JOIN run ON run.id = observation.run_id
JOIN named_precursor AS precursor USING (precursor_id)
LEFT JOIN protein_set ON protein_set.id = observation.protein_set_id
WHERE observation.kind = 'in_source' AND NOT observation.is_decoy;

CREATE OR REPLACE VIEW ionrepo.precursor_losses AS
SELECT
    observation.run_id,
    run.name AS run,
    precursor.sequence,
    precursor.peptidoform,
    precursor.charge,
    observation.detail AS loss,
    observation.precursor_mz,
    observation.rt_min,
    observation.ms1_intensity,
    observation.fragment_sum,
    protein_set.name AS proteins
FROM side_observation AS observation
JOIN run ON run.id = observation.run_id
JOIN named_precursor AS precursor USING (precursor_id)
LEFT JOIN protein_set ON protein_set.id = observation.protein_set_id
WHERE observation.kind = 'precursor_loss' AND NOT observation.is_decoy;
