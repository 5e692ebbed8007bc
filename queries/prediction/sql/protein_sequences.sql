-- A row for each protein that goes by some names and may belong to the selected runs: accession, taxon_id, sequence,
-- and precursors. Those are its confident proteotypic precursors in the runs, each as [peptidoform, charge].
-- Parameters: names (case-folded), runs (ids).
SELECT
    named.accession,
    named.taxon_id,
    named.sequence,
    ARRAY(
        SELECT ARRAY[precursor.peptidoform, precursor.charge::text]
        FROM protein_set_member member
        JOIN confident_peptide_amount amount ON amount.group_id = member.set_id
        JOIN named_precursor precursor USING (peptidoform_id, channel)
        JOIN run ON run.id = amount.run_id
        WHERE member.protein_id = named.id
            AND amount.run_id = ANY (%(runs)s)
            AND (
                -- An amount is a peptide's, so this asks whether the run has it in this charge.
                SELECT true
                FROM curated_observation observed
                WHERE (observed.precursor_id, observed.run_id) = (precursor.precursor_id, amount.run_id)
            )
        GROUP BY precursor.sequence, precursor.peptidoform, precursor.charge
        HAVING is_proteotypic(
            precursor.sequence,
            ARRAY(
                SELECT accession
                FROM protein
                WHERE id IN (SELECT protein_id FROM protein_name WHERE folded = ANY (%(names)s))
            ),
            array_agg(DISTINCT run.organism_id)
        )
    ) AS precursors
FROM protein named
WHERE named.id IN (SELECT protein_id FROM protein_name WHERE folded = ANY (%(names)s))
    AND (
        named.taxon_id IS NULL
        OR cardinality(%(runs)s::int[]) = 0
        -- It was asked for by its accession, which leaves no doubt.
        OR EXISTS (
            SELECT
            FROM protein_name
            WHERE protein_id = named.id AND name = named.accession AND folded = ANY (%(names)s)
        )
        -- It is of a run's organism, or of a strain of it, under which UniProt may file the proteome.
        OR named.taxon_id IN (
            WITH RECURSIVE organism_or_strain (id) AS (
                SELECT organism_id FROM run WHERE id = ANY (%(runs)s)
                UNION
                SELECT term_id FROM organism_parent JOIN organism_or_strain ON parent_id = id
            )
            SELECT id FROM organism_or_strain
        )
        -- A run has it.
        OR EXISTS (
            SELECT
            FROM protein_set_member member
            JOIN peptide_amount amount ON amount.group_id = member.set_id
            WHERE member.protein_id = named.id AND amount.run_id = ANY (%(runs)s)
        )
    )
ORDER BY named.accession COLLATE "C"
