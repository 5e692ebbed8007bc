-- Returns the target precursors of some runs, with the measurements that groups, amounts and quality are derived from.
-- set_id stands for the proteins that count, and listed_set_id for those that the search listed; 0 is none.
--   runs: the runs' ids; the column `run` is a position among them, from 0
SELECT array_position(%(runs)s::int[], run_id) - 1 AS run,
    precursor_id, peptidoform_id, peptidoform, charge, channel,
    coalesce(protein_set_id, 0) AS set_id,
    coalesce(listed_set_id, protein_set_id, 0) AS listed_set_id,
    quantity, rt_min, fwhm_min, peak_width_min, mass_error_ppm, global_q_value, protein_q_value, search_pass::real
FROM observation
JOIN named_precursor USING (precursor_id)
WHERE run_id = ANY (%(runs)s::int[])
