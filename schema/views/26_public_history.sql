-- The public views of what is kept for the record.

CREATE OR REPLACE VIEW ionrepo.comparisons AS
SELECT
    name AS comparison,
    record #>> '{options,a}' AS a,
    record #>> '{options,b}' AS b,
    record #>> '{options,by}' AS grouped_by,
    record #>> '{options,level}' AS level,
    json_array_length(record -> 'runs') AS n_runs,
    saved_by,
    saved_at,
    record::jsonb AS record
FROM saved_comparison;

CREATE OR REPLACE VIEW ionrepo.changes AS
SELECT id AS change_id, changed_at, changed_by, action, run, study, details, file, file_sha256
FROM change;
