-- What goes by a text: exact names first, then those that start with it or contain it.
WITH typed AS (SELECT %(folded)s::text AS folded, %(sequence)s::text AS sequence)
SELECT kind, name, detail, is_exact FROM (
    (SELECT 1 AS place, 'protein' AS kind, p.accession AS name, found.is_exact, concat_ws(', ',
         (SELECT string_agg(name, ' ' ORDER BY kind DESC) FROM best_protein_name
          WHERE protein_id = p.id AND kind IN ('gene', 'entry')), p.description) AS detail
     FROM (
         SELECT id, bool_or(is_exact) AS is_exact FROM (
             SELECT protein_id AS id, n.folded = t.folded AS is_exact FROM protein_name n, typed t
             WHERE starts_with(n.folded, t.folded)
             UNION ALL
             SELECT unnest(%(described)s::int[]), false
         ) named GROUP BY id
     ) found JOIN protein p USING (id)
     WHERE EXISTS (SELECT FROM protein_set_member m JOIN peptide_amount a ON a.group_id = m.set_id WHERE m.protein_id = p.id)
     ORDER BY is_exact DESC, accession LIMIT 50)
    UNION ALL
    (SELECT 2, 'peptide', f.sequence, bool_or(f.sequence = t.sequence OR lower(proforma COLLATE "C") = t.folded),
         string_agg(DISTINCT peptidoform || '/' || charge, ', ')
     FROM peptidoform f JOIN named_precursor p ON p.peptidoform_id = f.id, typed t
     WHERE length(t.sequence) >= 4 AND (starts_with(f.sequence, t.sequence) OR lower(proforma COLLATE "C") = t.folded)
         AND EXISTS (SELECT FROM observation WHERE precursor_id = p.precursor_id)
     GROUP BY f.sequence ORDER BY 4 DESC, 3 LIMIT 25)
    UNION ALL
    (SELECT 3, kind, identifier, id = ANY (%(exact_assemblies)s), name FROM assembly
     WHERE id = ANY (%(assemblies)s) ORDER BY 4 DESC, 5 LIMIT 25)
    UNION ALL
    (SELECT 4, 'run', name, id = ANY (%(exact_runs)s), experiment FROM run
     WHERE id = ANY (%(runs)s) ORDER BY 4 DESC, 3 LIMIT 25)
) hits
ORDER BY is_exact DESC, place, name
