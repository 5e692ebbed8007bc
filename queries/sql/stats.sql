-- What the selected runs hold, and how much of it was seen again in other runs.
WITH spectra AS NOT MATERIALIZED (
    SELECT 'target' AS kind, precursor_id, run_id, ion_ids, intensities
    FROM observation WHERE run_id = ANY (%(runs)s)
    UNION ALL
    SELECT 'decoy', precursor_id, run_id, ion_ids, intensities
    FROM side_observation WHERE run_id = ANY (%(runs)s) AND is_decoy AND kind = 'intact'
), replication (item, kind, n_runs) AS (
    SELECT 'protein groups', 'target', count(DISTINCT run_id)
    FROM protein_amount WHERE run_id = ANY (%(runs)s) GROUP BY group_id
    UNION ALL
    SELECT 'peptides', kind, count(DISTINCT run_id)
    FROM spectra JOIN precursor p ON p.id = precursor_id GROUP BY kind, p.peptidoform_id
    UNION ALL
    SELECT 'precursors', kind, count(*) FROM spectra GROUP BY kind, precursor_id
    UNION ALL
    SELECT 'fragments', kind, count(*)
    FROM (SELECT kind, precursor_id, unnest(ion_ids) AS ion_id, unnest(intensities) AS intensity FROM spectra) f
    WHERE intensity > 0 AND ion_id <> 0 GROUP BY kind, precursor_id, ion_id
), summary AS (
    SELECT item, kind, count(*) AS n_distinct, sum(n_runs)::bigint AS n_observations,
        avg((n_runs >= 2)::int) AS share_2_runs, avg((n_runs >= 3)::int) AS share_3_runs,
        avg((n_runs >= 5)::int) AS share_5_runs, avg((n_runs >= 10)::int) AS share_10_runs
    FROM replication GROUP BY item, kind
)
SELECT item, kind, coalesce(total, n_distinct, 0) AS n_distinct,
    CASE WHEN kind IS NOT NULL THEN coalesce(n_observations, 0) END AS n_observations,
    share_2_runs, share_3_runs, share_5_runs, share_10_runs
FROM (
    SELECT count(*) AS runs, count(DISTINCT experiment) AS experiments, count(DISTINCT organism_id) AS organisms,
        count(DISTINCT tissue_id) AS tissues, count(DISTINCT laboratory) AS laboratories
    FROM run WHERE id = ANY (%(runs)s)
) r
CROSS JOIN LATERAL (VALUES
    (1, 'runs', NULL, runs), (2, 'experiments', NULL, experiments), (3, 'organisms', NULL, organisms),
    (4, 'tissues', NULL, tissues), (5, 'laboratories', NULL, laboratories), (6, 'protein groups', 'target', NULL),
    (7, 'peptides', 'target', NULL), (8, 'peptides', 'decoy', NULL), (9, 'precursors', 'target', NULL),
    (10, 'precursors', 'decoy', NULL), (11, 'fragments', 'target', NULL), (12, 'fragments', 'decoy', NULL)
) AS line (place, item, kind, total)
LEFT JOIN summary USING (item, kind)
ORDER BY place
