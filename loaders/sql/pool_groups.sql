-- Returns the protein groups of a pool's runs: group_id, name, n_runs, n_peptides (summed over the runs), and
-- is_served, which says whether a run that is to get profile amounts has the group.
--   runs: the ids of all the runs that are read
--   served: the ids of those that are to get profile amounts
--   pool: the pool's id if its stored responses are used, else NULL
SELECT group_id, name, n_runs, n_peptides, is_served
FROM (
    SELECT group_id, count(*) AS n_runs, sum(n_peptides) AS n_peptides,
        bool_or(run_id = ANY (%(served)s::int[])) AS is_served
    FROM protein_amount
    WHERE run_id = ANY (%(runs)s::int[])
    GROUP BY group_id
) AS seen
JOIN protein_set ON id = group_id
UNION ALL
-- Each protein that has stored responses follows, as a group without peptides. Its count of runs is raised, so that it
-- stays the lead of its groups.
SELECT 0 AS group_id, accession AS name, n_runs, 0 AS n_peptides, false AS is_served
FROM (
    SELECT response.id, max(response.n_runs) * cardinality(%(runs)s::int[]) AS n_runs
    FROM peptide_response AS stored
    CROSS JOIN unnest(stored.protein_id, stored.n_runs) AS response (id, n_runs)
    WHERE pool_id = %(pool)s
    GROUP BY response.id
) AS learned
JOIN protein USING (id)
