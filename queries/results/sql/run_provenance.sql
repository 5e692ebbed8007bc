-- What an answer's record says of its runs: a row each, with its file, its settings and the samples that it measured.
-- Parameters: runs, their ids.
SELECT run.name AS run, whole.study, run.fraction, run.software, run.software_version,
    run.source_file AS file,
    run.source_sha256 AS file_sha256,
    run.content_sha256,
    run.settings AS upload_settings,
    coalesce(run.q_source, 'none') AS q_values_from,
    (
        SELECT jsonb_agg(jsonb_strip_nulls(jsonb_build_object('label_channel', channel)) || described ORDER BY channel)
        FROM described_measurement
        WHERE id = run.id
    ) AS samples
FROM run
JOIN described_run AS whole USING (id)
WHERE run.id = ANY (%(runs)s)
ORDER BY run.name COLLATE "C"
