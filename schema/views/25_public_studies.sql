-- The public views of studies and samples, and of what is outdated.

CREATE OR REPLACE VIEW ionrepo.studies AS
SELECT
    study.id AS study_id,
    study.name AS study,
    study.design,
    runs.n_runs,
    samples.n_samples,
    samples.n_conditions,
    samples.organisms,
    samples.tissues,
    runs.software,
    runs.instruments,
    study.named_by,
    runs.first_uploaded_at,
    runs.last_uploaded_at
FROM study
JOIN (
    SELECT
        study_id,
        count(*) AS n_runs,
        string_agg(DISTINCT software, '; ' ORDER BY software) AS software,
        string_agg(DISTINCT instrument, '; ' ORDER BY instrument) AS instruments,
        min(uploaded_at) AS first_uploaded_at,
        max(uploaded_at) AS last_uploaded_at
    FROM run
    GROUP BY study_id
) AS runs ON runs.study_id = study.id
LEFT JOIN (
    SELECT
        sample.study_id,
        count(DISTINCT sample.id) AS n_samples,
        count(DISTINCT sample.condition) AS n_conditions,
        string_agg(DISTINCT named.organism, '; ' ORDER BY named.organism) AS organisms,
        string_agg(DISTINCT coalesce(tissue.name, 'unknown'), '; ' ORDER BY coalesce(tissue.name, 'unknown')) AS tissues
    FROM sample
    JOIN organism ON organism.id = sample.organism_id
    LEFT JOIN tissue ON tissue.id = sample.tissue_id
    CROSS JOIN unnest(coalesce(sample.organisms, ARRAY[organism.name])) AS named (organism)
    GROUP BY sample.study_id
) AS samples ON samples.study_id = study.id;

CREATE OR REPLACE VIEW ionrepo.samples AS
SELECT
    sample.id AS sample_id,
    study.name AS study,
    sample.name AS sample,
    sample.condition,
    organism.name AS organism,
    coalesce(array_to_string(sample.organisms, '; '), organism.name) AS organisms,
    coalesce(tissue.name, 'unknown') AS tissue,
    measured.n_runs,
    measured.n_injections,
    measured.n_fractions,
    measured.is_gas_phase,
    measured.channels,
    measured.runs,
    sample.attributes,
    sample.study_id
FROM sample
JOIN study ON study.id = sample.study_id
JOIN organism ON organism.id = sample.organism_id
LEFT JOIN tissue ON tissue.id = sample.tissue_id
CROSS JOIN LATERAL (
    SELECT
        count(DISTINCT run.id) AS n_runs,
        max(sample_run.injection) AS n_injections,
        max(coalesce(cardinality(run.summed_runs), 1)) AS n_fractions,
        bool_or(run.mz_window IS NOT NULL) AS is_gas_phase,
        string_agg(DISTINCT CASE sample_run.channel WHEN '' THEN 'light' ELSE sample_run.channel END, '; ') AS channels,
        string_agg(DISTINCT run.name, '; ' ORDER BY run.name) AS runs
    FROM sample_run
    JOIN run ON run.id = sample_run.run_id
    WHERE sample_run.sample_id = sample.id
) AS measured;

CREATE OR REPLACE VIEW ionrepo.sample_runs AS
SELECT
    sample.id AS sample_id,
    study.name AS study,
    sample.name AS sample,
    run.id AS run_id,
    run.name AS run,
    sample_run.channel IS NULL AS is_whole_run,
    nullif(sample_run.channel, '') AS channel,
    sample_run.injection,
    run.fraction
FROM sample_run
JOIN sample ON sample.id = sample_run.sample_id
JOIN study ON study.id = sample.study_id
JOIN run ON run.id = sample_run.run_id;

CREATE OR REPLACE VIEW ionrepo.outdated AS
SELECT DISTINCT mark.kind, study.name AS study
FROM ionrepo_store.outdated AS mark
LEFT JOIN study ON study.id = mark.study_id;
