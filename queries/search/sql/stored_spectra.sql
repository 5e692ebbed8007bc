-- Some of each run's observations of some peptidoforms: run_id, peptidoform, charge, ion_ids and intensities.
-- DIA runs are left out, as their intensities are areas and no single spectrum's.
-- Parameters: runs (ids), peptidoforms, most (observations of a run).
WITH wanted AS MATERIALIZED (
    SELECT precursor_id, peptidoform, charge
    FROM named_precursor
    WHERE peptidoform = ANY (%(peptidoforms)s)
)
SELECT run.id AS run_id, sampled.*
FROM run, LATERAL (
    SELECT peptidoform, charge, ion_ids, intensities
    FROM observation
    JOIN wanted USING (precursor_id)
    WHERE run_id = run.id
    ORDER BY precursor_id
    LIMIT %(most)s
) sampled
WHERE run.id = ANY (%(runs)s) AND run.acquisition <> 'DIA'
