SELECT r.name AS run, r.experiment, r.uploaded_by, f.n_fragments, f.n_times, f.n_spectra, f.n_undone
FROM (SELECT run_id,
          count(*) FILTER (WHERE is_active AND kind = 'fragment') AS n_fragments,
          count(*) FILTER (WHERE is_active AND kind = 'retention_time') AS n_times,
          count(*) FILTER (WHERE is_active AND kind = 'spectrum') AS n_spectra,
          count(*) FILTER (WHERE NOT is_active) AS n_undone
      FROM flag GROUP BY run_id) f
JOIN run r ON r.id = f.run_id
ORDER BY r.name COLLATE "C"
