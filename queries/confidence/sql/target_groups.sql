-- A row for each target protein group, with the numbers of runs that have it: all, those in which it is confident, and
-- both again among the runs that have decoys.
-- Parameters: runs, their ids.
SELECT count(*) AS n_runs,
    count(*) FILTER (WHERE is_confident) AS n_confident,
    count(*) FILTER (WHERE has_decoys) AS n_beside_decoys,
    count(*) FILTER (WHERE has_decoys AND is_confident) AS n_confident_beside_decoys
FROM (
    SELECT group_id, run_id, bool_or(is_confident) AS is_confident
    FROM scored_amount
    WHERE run_id = ANY (%(runs)s)
    GROUP BY group_id, run_id
) AS group_in_run
JOIN run ON run.id = run_id
GROUP BY group_id
