-- One precursor's ions in each of the selected runs. p1 is that in the group which gets most of the peptide.
WITH groups AS (
    SELECT DISTINCT other.set_id
    FROM observation o
    JOIN protein_set_member listed ON listed.set_id = o.protein_set_id
    JOIN protein_set_member other USING (protein_id)
    WHERE o.precursor_id = %(precursor)s
), shares AS MATERIALIZED (
    SELECT DISTINCT ON (a.run_id) a.run_id, a.p1
    FROM confident_peptide_amount a JOIN precursor p USING (peptidoform_id, channel)
    WHERE p.id = %(precursor)s AND a.group_id = ANY (ARRAY(TABLE groups))
    ORDER BY a.run_id, a.segmented_intensity DESC NULLS LAST
)
SELECT o.run_id, r.name AS run, r.experiment, coalesce(t.name, 'unknown') AS tissue, r.software, r.instrument,
    p.sequence, p.peptidoform, p.charge, p.channel, o.rt_std, s.p1, i.name AS ion, u.mz AS fragment_mz, u.intensity,
    u.intensity / o.ms1_intensity AS f1, u.intensity / o.fragment_sum AS f2
FROM curated_observation o
JOIN named_precursor p USING (precursor_id)
JOIN run r ON r.id = o.run_id
LEFT JOIN tissue t ON t.id = r.tissue_id
LEFT JOIN shares s USING (run_id)
CROSS JOIN unnest(o.ion_ids, o.intensities, o.mzs) AS u (ion_id, intensity, mz)
JOIN ion i ON i.id = u.ion_id
WHERE o.precursor_id = %(precursor)s AND o.run_id = ANY (%(runs)s) AND u.intensity > 0
