-- The public views of spectral libraries and reference data.

CREATE OR REPLACE VIEW ionrepo.libraries AS
SELECT
    library.name AS library,
    library.format,
    organism.name AS organism,
    library.organism_id AS taxon_id,
    library.instrument,
    library.n_precursors,
    library.n_fragments,
    library.source_file,
    library.source_sha256,
    library.dropped,
    library.uploaded_at
FROM library
LEFT JOIN organism ON organism.id = library.organism_id;

CREATE OR REPLACE VIEW ionrepo.reference_spectra AS
SELECT
    library.name AS library,
    precursor.sequence,
    precursor.peptidoform,
    precursor.charge,
    nullif(precursor.channel, '') AS channel,
    protein_set.name AS proteins,
    spectrum.precursor_mz,
    spectrum.library_rt,
    spectrum.ion_mobility,
    spectrum.is_predicted,
    ion.name AS ion,
    fragment.mz AS fragment_mz,
    fragment.intensity,
    fragment.intensity / spectrum.fragment_sum AS f2
FROM reference_spectrum AS spectrum
JOIN library ON library.id = spectrum.library_id
JOIN named_precursor AS precursor USING (precursor_id)
LEFT JOIN protein_set ON protein_set.id = spectrum.protein_set_id
CROSS JOIN unnest(spectrum.ion_ids, spectrum.intensities, spectrum.mzs) AS fragment (ion_id, intensity, mz)
LEFT JOIN ion ON ion.id = fragment.ion_id
WHERE fragment.intensity > 0;

CREATE OR REPLACE VIEW ionrepo.protein_entries AS
SELECT
    protein.accession,
    names.entry_name,
    names.gene,
    protein.description,
    protein.taxon_id,
    names.uniparc,
    names.checksum,
    length(protein.sequence) AS length,
    EXISTS (SELECT FROM contaminant WHERE contaminant.protein_id = protein.id) AS is_contaminant,
    protein.sequence
FROM protein
CROSS JOIN LATERAL (
    SELECT
        string_agg(name, ';' ORDER BY name) FILTER (WHERE kind = 'entry') AS entry_name,
        string_agg(name, ';' ORDER BY name) FILTER (WHERE kind = 'gene') AS gene,
        string_agg(name, ';' ORDER BY name) FILTER (WHERE kind = 'uniparc') AS uniparc,
        min(name) FILTER (WHERE kind = 'checksum') AS checksum
    FROM protein_name
    WHERE protein_id = protein.id AND is_certain
) AS names;

CREATE OR REPLACE VIEW ionrepo.peptide_positions AS
SELECT
    peptide_position.sequence,
    protein.accession,
    peptide_position.start AS first_residue,
    peptide_position.start + length(peptide_position.sequence) - 1 AS last_residue
FROM peptide_position
JOIN protein ON protein.id = peptide_position.protein_id;

CREATE OR REPLACE VIEW ionrepo.complexes AS
SELECT
    assembly.identifier AS complex_id,
    assembly.name AS complex,
    assembly.taxon_id,
    assembly_member.member,
    assembly_member.copies
FROM assembly
JOIN assembly_member ON assembly_member.assembly_id = assembly.id
WHERE assembly.kind = 'complex';

CREATE OR REPLACE VIEW ionrepo.pathways AS
SELECT
    assembly.identifier AS pathway_id,
    assembly.name AS pathway,
    assembly_member.member
FROM assembly
JOIN assembly_member ON assembly_member.assembly_id = assembly.id
WHERE assembly.kind = 'pathway';
