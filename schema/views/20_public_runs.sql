-- The public views of runs and their quality.
--
-- For all public views, `columns.toml` says what a row is and what each column means.
-- Columns are only ever added, and only at the end.

CREATE OR REPLACE VIEW ionrepo.runs AS
SELECT
    run.id AS run_id,
    run.name AS run,
    run.experiment,
    organism.name AS organism,
    run.organism_id AS taxon_id,
    coalesce(tissue.name, 'unknown') AS tissue,
    'BTO:' || lpad(run.tissue_id::text, 7, '0') AS tissue_id,
    run.laboratory,
    run.instrument,
    run.software,
    run.software_version,
    run.acquisition,
    run.quantity_basis,
    alignment.method AS rt_method,
    alignment.n_anchors AS rt_anchors,
    alignment.residual AS rt_residual,
    run.mobility_unit,
    run.n_precursors,
    run.n_fragments,
    (SELECT count(DISTINCT group_id) FROM protein_amount WHERE run_id = run.id) AS n_proteins,
    run.condition,
    run.sample,
    run.fraction,
    run.acquired_at,
    run.attributes,
    run.source_file,
    run.source_sha256,
    run.criteria,
    run.settings,
    run.dropped,
    run.warnings,
    run.ionrepo_version,
    run.uploaded_at,
    run.mass_check,
    cardinality(run.summed_runs) AS n_fractions,
    run.uploaded_by,
    alignment.scale AS rt_scale,
    CASE
        WHEN run.q_source = 'decoys' AND (SELECT true FROM ranked_run WHERE run_id = run.id) IS NULL
            THEN 'awaiting refresh'
        ELSE coalesce(run.q_source, 'not read')
    END AS global_q_source,
    run.software = 'ionrepo match' AS is_assisted,
    study.name AS study,
    run.study_id
FROM run
JOIN study ON study.id = run.study_id
JOIN organism ON organism.id = run.organism_id
LEFT JOIN tissue ON tissue.id = run.tissue_id
LEFT JOIN alignment ON alignment.run_id = run.id;

CREATE OR REPLACE VIEW ionrepo.run_qc AS
SELECT
    run.id AS run_id,
    run.name AS run,
    chromatography.n_peptides,
    chromatography.rt_median_min,
    chromatography.rt_iqr_min,
    chromatography.rt_iqr_share,
    chromatography.fwhm_mean_min,
    chromatography.peak_width_mean_min,
    chromatography.peptides_per_min,
    (run.criteria ->> 'resolution')::float8 AS resolution,
    (run.criteria ->> 'precursor_tolerance_ppm')::float8 AS precursor_tolerance_ppm,
    (run.criteria ->> 'product_tolerance_ppm')::float8 AS product_tolerance_ppm,
    nullif(array_to_string(chromatography.flags, '; '), '') AS flags,
    run.n_precursors,
    (SELECT count(DISTINCT group_id) FROM protein_amount WHERE run_id = run.id) AS n_proteins,
    metrics.mass_error_median_ppm,
    metrics.mass_error_spread_ppm,
    metrics.mass_error_mean_ppm,
    metrics.mass_error_sd_ppm,
    metrics.charge_counts[1] / totals.n_precursors AS charge_1_share,
    metrics.charge_counts[2] / totals.n_precursors AS charge_2_share,
    metrics.charge_counts[3] / totals.n_precursors AS charge_3_share,
    metrics.charge_counts[4] / totals.n_precursors AS charge_4_share,
    -- The three counts are of sequences with 0, 1, and 2 or more missed cleavages.
    (metrics.missed_cleavage_counts[2] + metrics.missed_cleavage_counts[3]) / totals.n_sequences
        AS missed_cleavage_share,
    metrics.missed_cleavage_counts[3] / totals.n_sequences AS missed_cleavage_2_share,
    (SELECT residual FROM alignment WHERE run_id = run.id AND method = 'consensus') AS rt_residual,
    (
        SELECT coalesce(
            sum(amount.molar_fraction) FILTER (
                -- CASE keeps the costly function from being called for groups without a contaminant.
                WHERE CASE
                    WHEN amount.group_id IN (SELECT set_id FROM protein_set_member JOIN contaminant USING (protein_id))
                        THEN NOT is_samples_own(amount.group_id, amount.run_id)
                END
            ),
            0
        ) / sum(amount.molar_fraction)
        FROM protein_amount AS amount
        WHERE amount.run_id = run.id
    ) AS contaminant_share
FROM run
JOIN chromatography ON chromatography.run_id = run.id
LEFT JOIN run_profile AS metrics ON metrics.run_id = run.id
CROSS JOIN LATERAL (
    SELECT
        (SELECT nullif(sum(n), 0)::float8 FROM unnest(metrics.charge_counts) AS n) AS n_precursors,
        (SELECT nullif(sum(n), 0)::float8 FROM unnest(metrics.missed_cleavage_counts) AS n) AS n_sequences
) AS totals;

CREATE OR REPLACE VIEW ionrepo.guide_runs AS
SELECT
    guide_run.set_id AS guide_set,
    guide_run.run_id,
    run.name AS run,
    run.instrument,
    run.acquired_at,
    guide_set.added_by,
    guide_set.added_at
FROM guide_run
JOIN guide_set ON guide_set.id = guide_run.set_id
JOIN run ON run.id = guide_run.run_id;

CREATE OR REPLACE VIEW ionrepo.qc_notes AS
SELECT id AS note_id, happened_at, instrument, note, added_by, added_at
FROM qc_note;
