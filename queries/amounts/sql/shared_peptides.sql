-- How the shared peptides of some groups were split, among all the groups that claim them.
WITH shared AS MATERIALIZED (
    SELECT DISTINCT run_id, peptidoform_id, channel FROM confident_peptide_amount
    WHERE group_id = ANY (%(groups)s) AND run_id = ANY (%(runs)s) AND NOT is_proteotypic
), claimants AS (
    SELECT DISTINCT other.set_id
    FROM protein_set_member listed JOIN protein_set_member other USING (protein_id)
    WHERE listed.set_id = ANY (ARRAY(
        SELECT DISTINCT o.protein_set_id
        FROM (SELECT DISTINCT peptidoform_id FROM shared) s
        JOIN precursor p USING (peptidoform_id) JOIN observation o ON o.precursor_id = p.id))
), samples AS (
    SELECT DISTINCT coalesce(r.summed_runs[1], r.id), a.peptidoform_id, a.channel, a.group_id, a.intensity,
        coalesce(a.segmented_intensity, 0) / a.intensity AS share
    FROM peptide_amount a JOIN shared USING (run_id, peptidoform_id, channel) JOIN run r ON r.id = a.run_id
    WHERE a.group_id = ANY (ARRAY(TABLE claimants))
)
SELECT f.sequence, f.proforma AS peptidoform, nullif(s.channel, '') AS channel, g.name AS protein_group, g.genes,
    s.n_runs, s.intensity_mean, s.share_mean, s.share_sd
FROM (
    SELECT peptidoform_id, channel, group_id, count(*) AS n_runs, avg(intensity) AS intensity_mean,
        avg(share) AS share_mean, stddev_samp(share) AS share_sd
    FROM samples GROUP BY 1, 2, 3
) s
JOIN peptidoform f ON f.id = s.peptidoform_id
JOIN protein_group g ON g.id = s.group_id
ORDER BY f.proforma COLLATE "C", s.channel, s.share_mean DESC, g.name COLLATE "C"
