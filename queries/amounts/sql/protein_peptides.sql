-- One protein's peptides with their p1. The fractions of a sample count once.
WITH samples AS MATERIALIZED (
    SELECT DISTINCT coalesce(r.summed_runs[1], r.id) AS sample, r.organism_id, a.peptidoform_id, a.channel,
        a.p1, a.segmented_intensity / a.intensity AS share
    FROM confident_peptides(%(groups)s::int[]) a JOIN run r ON r.id = a.run_id
    WHERE a.run_id = ANY (%(runs)s)
), pooled AS (
    SELECT peptidoform_id, channel, count(*) AS n_runs, avg(p1) AS p1_mean, stddev_samp(p1) / avg(p1) AS p1_cv,
        array_agg(DISTINCT organism_id) AS organism_ids, avg(share) AS share_mean
    FROM samples GROUP BY 1, 2
), entry AS MATERIALIZED (
    SELECT id, length(sequence) AS length, taxon_id FROM protein WHERE accession = ANY (%(accessions)s)
    ORDER BY sequence IS NULL, accession COLLATE "C" LIMIT 1
)
SELECT (SELECT name FROM organism WHERE id = (SELECT mode() WITHIN GROUP (ORDER BY organism_id) FROM samples)) AS organism,
    f.sequence, f.proforma AS peptidoform, nullif(p.channel, '') AS channel, x.start AS first_residue,
    x.start + length(f.sequence) - 1 AS last_residue, e.length AS protein_length, p.n_runs,
    (SELECT count(DISTINCT sample) FROM samples) AS n_runs_protein, p.p1_mean, p.p1_cv,
    is_proteotypic(f.sequence, %(accessions)s::text[], p.organism_ids) AS is_proteotypic, p.share_mean
FROM pooled p
JOIN peptidoform f ON f.id = p.peptidoform_id
CROSS JOIN entry e
CROSS JOIN LATERAL (SELECT min(start) AS start FROM peptide_position WHERE sequence = f.sequence AND protein_id = e.id) x
ORDER BY x.start, f.proforma COLLATE "C", p.channel
