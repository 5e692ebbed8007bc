-- Returns what goes by a text, exact names first: kind, name, detail, is_exact, and n_matching, the number of hits of
-- that kind before they were cut to most_proteins or most_others.
-- Parameters, of which a text that is NULL matches nothing:
--   names, are_all_stored      the case-folded names of a protein or a group's members, and whether each is known
--   name_start                 what a protein's name may start with
--   sequence, sequence_start   a peptide's residues, and what they may start with
--   proforma                   its modified form, if one was typed
--   described, assemblies, runs, exact_assemblies, exact_runs   the ids of the rows whose texts match
--   visible_runs               the ids of the runs whose proteins and peptides count
WITH protein_matches AS (
    SELECT protein_id, %(are_all_stored)s AS is_exact
    FROM protein_name
    WHERE folded = ANY (%(names)s::text[])
    UNION ALL
    SELECT protein_id, false
    FROM protein_name
    WHERE starts_with(folded, %(name_start)s::text)
    UNION ALL
    SELECT unnest(%(described)s::int[]), false
), proteins AS (
    SELECT id, accession, description, is_exact, count(*) OVER () AS n_matching
    FROM (
        SELECT protein_id AS id, bool_or(is_exact) AS is_exact
        FROM protein_matches
        GROUP BY protein_id
    ) matched
    JOIN protein USING (id)
    -- Only what some run has is a hit. A run may have it under its entry name, which is slow to find out.
    WHERE EXISTS (
        SELECT
        FROM protein_set_member member
        JOIN peptide_amount amount ON amount.group_id = member.set_id
        WHERE member.protein_id = protein.id AND amount.run_id + 0 = ANY (%(visible_runs)s::int[])
    ) OR is_exact AND (
        SELECT true
        FROM protein_alias entry_name
        JOIN protein_set_member member ON member.protein_id = entry_name.alias_id
        JOIN peptide_amount amount ON amount.group_id = member.set_id
        WHERE entry_name.protein_id = protein.id AND amount.run_id + 0 = ANY (%(visible_runs)s::int[])
        LIMIT 1
    )
    ORDER BY is_exact DESC, accession
    LIMIT %(most_proteins)s
), peptides AS (
    SELECT form.sequence,
        bool_or(form.sequence = %(sequence)s::text AND proforma = coalesce(%(proforma)s::text, proforma)) AS is_exact,
        string_agg(DISTINCT precursor.peptidoform || '/' || precursor.charge, ', ') AS precursors,
        count(*) OVER () AS n_matching
    FROM peptidoform form
    JOIN named_precursor precursor ON precursor.peptidoform_id = form.id
    WHERE (form.sequence = %(sequence)s::text OR starts_with(form.sequence, %(sequence_start)s::text))
        AND EXISTS (
            SELECT
            FROM observation
            WHERE precursor_id = precursor.precursor_id AND run_id + 0 = ANY (%(visible_runs)s::int[])
        )
    GROUP BY form.sequence
    ORDER BY is_exact DESC, form.sequence
    LIMIT %(most_others)s
), assemblies AS (
    SELECT kind, identifier, name, id = ANY (%(exact_assemblies)s) AS is_exact,
        count(*) OVER (PARTITION BY kind) AS n_matching,
        row_number() OVER (PARTITION BY kind ORDER BY id = ANY (%(exact_assemblies)s) DESC, name) AS place_in_kind
    FROM assembly
    WHERE id = ANY (%(assemblies)s)
), matching_runs AS (
    SELECT name, experiment, id = ANY (%(exact_runs)s) AS is_exact, count(*) OVER () AS n_matching
    FROM run
    WHERE id = ANY (%(runs)s)
    ORDER BY is_exact DESC, name
    LIMIT %(most_others)s
), hits (kind_order, kind, name, detail, is_exact, n_matching) AS (
    SELECT 1, 'protein', accession, concat_ws(', ', gene_and_entry, description), is_exact, n_matching
    FROM proteins, LATERAL (
        SELECT string_agg(name, ' ' ORDER BY kind DESC) AS gene_and_entry
        FROM best_protein_name
        WHERE protein_id = proteins.id AND kind IN ('gene', 'entry')
    ) other_names
    UNION ALL
    SELECT 2, 'peptide', sequence, precursors, is_exact, n_matching
    FROM peptides
    UNION ALL
    SELECT 3, kind, identifier, name, is_exact, n_matching
    FROM assemblies
    WHERE place_in_kind <= %(most_others)s
    UNION ALL
    SELECT 4, 'run', name, experiment, is_exact, n_matching
    FROM matching_runs
)
SELECT kind, name, detail, is_exact, n_matching
FROM hits
ORDER BY is_exact DESC, kind_order, name
