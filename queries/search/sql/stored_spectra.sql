-- Some of each run's observations of these peptidoforms. A DIA run's intensities are areas, and no single spectrum's.
WITH wanted AS MATERIALIZED (
    SELECT precursor_id, peptidoform, charge FROM named_precursor WHERE peptidoform = ANY (%(peptidoforms)s)
)
SELECT run.id AS run_id, own.*
FROM run, LATERAL (
    SELECT peptidoform, charge, ion_ids, intensities FROM observation JOIN wanted USING (precursor_id)
    WHERE run_id = run.id ORDER BY precursor_id LIMIT %(most)s
) own
WHERE run.id = ANY (%(runs)s) AND run.acquisition <> 'DIA'
