-- A fixed sample of the precursors that have named fragments in some runs: precursor_id, peptidoform and charge.
-- Parameters: runs (ids), most (how many).
SELECT precursor_id, peptidoform, charge
FROM named_precursor
WHERE precursor_id IN (
    SELECT precursor_id
    FROM curated_observation
    WHERE run_id = ANY (%(runs)s)
        AND fragment_sum > 0
        AND 0 < ANY (ion_ids)  -- 0 is a peak without a name
)
ORDER BY md5(peptidoform), charge, channel
LIMIT %(most)s
