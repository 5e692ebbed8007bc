-- The SQL interface to libraries and reference data.

CREATE OR REPLACE VIEW ionrepo.libraries AS
SELECT l.name AS library, l.format, o.name AS organism, l.organism_id AS taxon_id, l.instrument,
    l.n_precursors, l.n_fragments, l.source_file, l.source_sha256, l.dropped, l.uploaded_at
FROM library l LEFT JOIN organism o ON o.id = l.organism_id;

CREATE OR REPLACE VIEW ionrepo.reference_spectra AS
SELECT l.name AS library, p.sequence, p.peptidoform, p.charge, nullif(p.channel, '') AS channel, s.name AS proteins,
    r.precursor_mz, r.library_rt, r.ion_mobility, r.is_predicted,
    i.name AS ion, u.mz AS fragment_mz, u.intensity, u.intensity / r.fragment_sum AS f2
FROM reference_spectrum r
JOIN library l ON l.id = r.library_id
JOIN named_precursor p USING (precursor_id)
LEFT JOIN protein_set s ON s.id = r.protein_set_id
CROSS JOIN unnest(r.ion_ids, r.intensities, r.mzs) AS u (ion_id, intensity, mz)
LEFT JOIN ion i ON i.id = u.ion_id
WHERE u.intensity > 0;

CREATE OR REPLACE VIEW ionrepo.protein_entries AS
SELECT p.accession, n.entry_name, n.gene, p.description, p.taxon_id, n.uniparc, n.checksum,
    length(p.sequence) AS length, EXISTS (SELECT FROM contaminant c WHERE c.protein_id = p.id) AS is_contaminant,
    p.sequence
FROM protein p
CROSS JOIN LATERAL (
    SELECT string_agg(name, ';' ORDER BY name) FILTER (WHERE kind = 'entry') AS entry_name,
        string_agg(name, ';' ORDER BY name) FILTER (WHERE kind = 'gene') AS gene,
        string_agg(name, ';' ORDER BY name) FILTER (WHERE kind = 'uniparc') AS uniparc,
        min(name) FILTER (WHERE kind = 'checksum') AS checksum
    FROM protein_name WHERE protein_id = p.id AND is_certain) n;

CREATE OR REPLACE VIEW ionrepo.peptide_positions AS
SELECT x.sequence, p.accession, x.start AS first_residue, x.start + length(x.sequence) - 1 AS last_residue
FROM peptide_position x JOIN protein p ON p.id = x.protein_id;

CREATE OR REPLACE VIEW ionrepo.complexes AS
SELECT a.identifier AS complex_id, a.name AS complex, a.taxon_id, m.member, m.copies
FROM assembly a JOIN assembly_member m ON m.assembly_id = a.id WHERE a.kind = 'complex';

CREATE OR REPLACE VIEW ionrepo.pathways AS
SELECT a.identifier AS pathway_id, a.name AS pathway, m.member
FROM assembly a JOIN assembly_member m ON m.assembly_id = a.id WHERE a.kind = 'pathway';
