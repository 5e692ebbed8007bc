-- Returns a pool's stored responses for some proteins, a row per peptide: channel_id, protein_id, peptidoform_id,
-- log_response, variance, n_runs.
--   pool: the pool's id
--   channels: the channels' names; channel_id is a position among them, from 0
--   proteins: the ids of the lead proteins
SELECT array_position(%(channels)s::text[], channel) - 1 AS channel_id, response.*
FROM peptide_response AS stored
CROSS JOIN unnest(stored.protein_id, stored.peptidoform_id, stored.log_response, stored.variance, stored.n_runs)
    AS response (protein_id, peptidoform_id, log_response, variance, n_runs)
WHERE pool_id = %(pool)s
    AND channel = ANY (%(channels)s)
    AND response.protein_id = ANY (%(proteins)s::int[])
