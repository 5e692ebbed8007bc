-- Returns one precursor's named ions with signal, with a row per run and ion.
-- p1 is that in the group which gets most of the peptide in the run.
-- Parameters: precursor (an id), runs (ids).
WITH possible_groups AS (
    -- Amounts are indexed by group, so name the groups that can hold the peptide.
    SELECT DISTINCT overlapping.set_id
    FROM observation
    JOIN protein_set_member listed ON listed.set_id = observation.protein_set_id
    JOIN protein_set_member overlapping USING (protein_id)
    WHERE observation.precursor_id = %(precursor)s
), shares AS MATERIALIZED (
    SELECT DISTINCT ON (amount.run_id) amount.run_id, amount.p1
    FROM confident_peptide_amount amount
    JOIN precursor USING (peptidoform_id, channel)
    WHERE precursor.id = %(precursor)s AND amount.group_id = ANY (ARRAY(TABLE possible_groups))
    ORDER BY amount.run_id, amount.segmented_intensity DESC NULLS LAST
)
SELECT observed.run_id, run.name AS run, run.experiment, coalesce(tissue.name, 'unknown') AS tissue, run.software,
    run.instrument, precursor.sequence, precursor.peptidoform, precursor.charge, precursor.channel, observed.rt_std,
    shares.p1, ion.name AS ion, peak.mz AS fragment_mz, peak.intensity,
    peak.intensity / observed.ms1_intensity AS f1,
    peak.intensity / observed.fragment_sum AS f2
FROM curated_observation observed
JOIN named_precursor precursor USING (precursor_id)
JOIN run ON run.id = observed.run_id
LEFT JOIN tissue ON tissue.id = run.tissue_id
LEFT JOIN shares USING (run_id)
CROSS JOIN unnest(observed.ion_ids, observed.intensities, observed.mzs) AS peak (ion_id, intensity, mz)
JOIN ion ON ion.id = peak.ion_id
WHERE observed.precursor_id = %(precursor)s AND observed.run_id = ANY (%(runs)s) AND peak.intensity > 0
