-- The precursor_id of the precursors that have fragments in most of some runs. A checksum breaks ties, which favours
-- no kind of peptide and does not depend on the order of uploads.
-- Parameters: runs (ids), most (how many).
SELECT precursor_id
FROM (
    SELECT precursor_id, count(*) AS n_runs
    FROM curated_observation
    WHERE run_id = ANY (%(runs)s) AND fragment_sum > 0
    GROUP BY precursor_id
) replicated
JOIN named_precursor USING (precursor_id)
ORDER BY n_runs DESC, md5(peptidoform), charge, channel
LIMIT %(most)s
