-- Private building blocks for proteins: their names, their several spellings, and contaminants.

-- A row per protein and name to show for it.
-- A name that was given for a whole group counts only where the protein has no certain name of that kind.
CREATE OR REPLACE VIEW ionrepo_store.best_protein_name AS
SELECT candidate.protein_id, candidate.kind, candidate.name, candidate.is_certain
FROM protein_name AS candidate
WHERE candidate.is_certain
    OR NOT EXISTS (
        SELECT
        FROM protein_name AS certain
        WHERE certain.protein_id = candidate.protein_id
            AND certain.kind = candidate.kind
            AND certain.is_certain
    );

-- The proteins that are contaminants, by a mark in their accession or by a loaded list. A protein may repeat.
CREATE OR REPLACE VIEW ionrepo_store.contaminant AS
SELECT id AS protein_id
FROM protein
WHERE is_contaminant
UNION ALL
SELECT protein_id
FROM protein_name
JOIN contaminant_name USING (folded)
WHERE is_certain AND kind <> 'gene';

-- A row per protein set, with its members' genes and whether any member is a contaminant.
CREATE OR REPLACE VIEW ionrepo_store.protein_group AS
SELECT
    protein_set.id,
    protein_set.name,
    (
        SELECT string_agg(DISTINCT gene.name COLLATE "C", ';' ORDER BY gene.name COLLATE "C") COLLATE "default"
        FROM protein_set_member AS member
        JOIN best_protein_name AS gene USING (protein_id)
        WHERE member.set_id = protein_set.id AND gene.kind = 'gene'
    ) AS genes,
    coalesce((
        SELECT true
        FROM protein_set_member AS member,
        LATERAL (SELECT FROM contaminant WHERE contaminant.protein_id = member.protein_id LIMIT 1) AS listed
        WHERE member.set_id = protein_set.id
        LIMIT 1
    ), false) AS is_contaminant
FROM protein_set;

-- Returns an accession without a contaminant's prefix, a standard's suffix, or the number of the canonical isoform.
-- CON__P02768, P02768ups and P02768-1 all give P02768.
CREATE OR REPLACE FUNCTION ionrepo_store.plain_accession(accession text)
RETURNS text
LANGUAGE sql IMMUTABLE PARALLEL SAFE
AS $$
    SELECT regexp_replace(accession, '^(CON__|Cont_|contam_|CONTAMINANT_|cRAP[-_]|cont\|)|(?<=\d)(-1|ups)$', '', 'gi')
$$;

-- Some searches report an entry name, such as ALBU_HUMAN, in place of the accession, so it is stored as a protein.
-- A row links such an alias to the protein that a file or FASTA gives this entry name.
CREATE OR REPLACE VIEW ionrepo_store.protein_alias AS
SELECT entry.protein_id, as_accession.protein_id AS alias_id
FROM protein_name AS entry
JOIN protein_name AS as_accession
    ON as_accession.folded = entry.folded AND as_accession.protein_id <> entry.protein_id
WHERE entry.kind = 'entry'
    AND entry.is_certain
    AND as_accession.kind = 'accession'
    AND as_accession.is_certain
    -- It must be the only protein with that entry name, apart from contaminants and isoforms.
    AND ARRAY[entry.protein_id] = ARRAY(
        SELECT protein.id
        FROM protein_name AS namesake
        JOIN protein ON protein.id = namesake.protein_id
        WHERE namesake.folded = entry.folded
            AND namesake.kind = 'entry'
            AND namesake.is_certain
            AND protein.id <> as_accession.protein_id
            AND NOT protein.is_contaminant
            AND protein.accession !~ '-\d+$'
    );

-- A row per protein. `identity` is the plain accession that all spellings of one protein have in common.
CREATE OR REPLACE VIEW ionrepo_store.protein_identity AS
SELECT
    protein.id AS protein_id,
    protein.accession,
    plain_accession(coalesce(
        (
            SELECT meant.accession
            FROM protein_alias
            JOIN protein AS meant ON meant.id = protein_alias.protein_id
            WHERE protein_alias.alias_id = protein.id
            LIMIT 1
        ),
        protein.accession
    )) AS identity
FROM protein;

-- Returns whether a group that is marked as a contaminant belongs to the sample after all, as albumin does in plasma.
-- That is so if the run has one of its members both with a contaminant's mark and, as a protein of the run's organism,
-- without. The parameters are the ids of the group and of the run.
CREATE OR REPLACE FUNCTION ionrepo_store.is_samples_own(wanted_group integer, wanted_run integer)
RETURNS boolean
LANGUAGE sql STABLE PARALLEL SAFE SECURITY DEFINER
SET search_path = pg_catalog, pg_temp
SET plan_cache_mode = force_generic_plan
SET jit = off
AS $$
    SELECT EXISTS (
        SELECT
        FROM ionrepo_store.protein_set_member AS member
        JOIN ionrepo_store.protein ON protein.id = member.protein_id
        CROSS JOIN lower(ionrepo_store.plain_accession(protein.accession) COLLATE "C") AS plain
        CROSS JOIN LATERAL (
            -- The spellings of this member that have an amount in the run.
            SELECT
            FROM ionrepo_store.protein_name
            JOIN ionrepo_store.protein AS spelling ON spelling.id = protein_name.protein_id
            WHERE protein_name.kind = 'accession'
                AND protein_name.folded = ANY (ARRAY[plain, plain || '-1'] COLLATE "default")
                AND (
                    SELECT true
                    FROM ionrepo_store.protein_set_member AS membership
                    JOIN ionrepo_store.protein_amount AS amount ON amount.group_id = membership.set_id
                    WHERE membership.protein_id = spelling.id AND amount.run_id = wanted_run
                    LIMIT 1
                )
            HAVING bool_or(spelling.is_contaminant)
                AND bool_or(
                    NOT spelling.is_contaminant
                    AND (
                        spelling.taxon_id IS NULL
                        OR ionrepo_store.is_same_organism(
                            spelling.taxon_id,
                            (SELECT organism_id FROM ionrepo_store.run WHERE run.id = wanted_run)
                        )
                    )
                )
        ) AS with_and_without_mark
        WHERE member.set_id = wanted_group
    )
$$;
