-- Private building blocks for peptides: their names, and the proteins that they belong to.

-- A row per precursor, with its peptide's sequence and modifications.
CREATE OR REPLACE VIEW ionrepo_store.named_precursor AS
SELECT
    precursor.id AS precursor_id,
    precursor.peptidoform_id,
    peptidoform.sequence,
    peptidoform.proforma AS peptidoform,
    precursor.charge,
    precursor.channel,
    peptidoform.has_variable_modification
FROM precursor
JOIN peptidoform ON peptidoform.id = precursor.peptidoform_id;

-- Returns the ids of the proteins that contain a peptide's sequence, in the loaded FASTA files of these organisms.
-- A FASTA that names no organism counts for all of them, unless it lists contaminants.
CREATE OR REPLACE FUNCTION ionrepo_store.fasta_proteins(peptide text, organism_ids integer[])
RETURNS SETOF integer
LANGUAGE sql STABLE PARALLEL SAFE ROWS 2
AS $$
    SELECT protein.id
    FROM ionrepo_store.peptide_position
    JOIN ionrepo_store.protein ON protein.id = peptide_position.protein_id
    WHERE peptide_position.sequence = peptide
        AND CASE
            WHEN protein.taxon_id = ANY (organism_ids) THEN true
            WHEN protein.taxon_id IS NULL THEN (
                SELECT true FROM ionrepo_store.contaminant WHERE contaminant.protein_id = protein.id LIMIT 1
            ) IS NULL
            ELSE EXISTS (
                SELECT
                FROM unnest(organism_ids) AS wanted_organism
                WHERE ionrepo_store.is_same_organism(wanted_organism, protein.taxon_id)
            )
        END
$$;

-- Returns whether a peptide's sequence is proteotypic for these accessions: whether no run and no FASTA of these
-- organisms puts it in another protein. Another spelling of one of the accessions is no other protein.
CREATE OR REPLACE FUNCTION ionrepo_store.is_proteotypic(peptide text, accessions text[], organism_ids integer[])
RETURNS boolean
LANGUAGE plpgsql STABLE PARALLEL SAFE SECURITY DEFINER
SET search_path = pg_catalog, pg_temp
SET plan_cache_mode = force_generic_plan
SET jit = off
AS $$
DECLARE
    other_protein_ids integer[] := ARRAY(
        SELECT id
        FROM (
            -- The proteins that the runs of these organisms list for the peptide.
            SELECT member.protein_id
            FROM ionrepo_store.named_precursor AS precursor,
            LATERAL (
                SELECT run.organism_id, observation.protein_set_id
                FROM ionrepo_store.observation
                JOIN ionrepo_store.run ON run.id = observation.run_id
                WHERE observation.precursor_id = precursor.precursor_id
                GROUP BY run.organism_id, observation.protein_set_id
            ) AS listed,
            LATERAL (
                SELECT protein_id
                FROM ionrepo_store.protein_set_member
                WHERE set_id = listed.protein_set_id
                OFFSET 0
            ) AS member
            WHERE precursor.sequence = peptide
                AND (
                    listed.organism_id = ANY (organism_ids)
                    OR EXISTS (
                        SELECT
                        FROM unnest(organism_ids) AS wanted_organism
                        WHERE ionrepo_store.is_same_organism(wanted_organism, listed.organism_id)
                    )
                )
            UNION
            SELECT * FROM ionrepo_store.fasta_proteins(peptide, organism_ids)
        ) AS containing (id)
        WHERE (SELECT accession FROM ionrepo_store.protein WHERE protein.id = containing.id) <> ALL (accessions)
    );
BEGIN
    IF other_protein_ids = '{}' THEN
        RETURN true;
    END IF;
    RETURN ARRAY(SELECT identity FROM ionrepo_store.protein_identity WHERE protein_id = ANY (other_protein_ids))
        <@ ARRAY(SELECT identity FROM ionrepo_store.protein_identity WHERE accession = ANY (accessions));
END
$$;
