-- What goes by a text: exact names first, then those that start with it or contain it.
WITH typed AS (SELECT lower(%(text)s) AS folded, upper(split_part(%(text)s, '/', 1)) AS sequence)
SELECT kind, name, detail, is_exact FROM (
    (SELECT 1 AS place, 'protein' AS kind, p.accession AS name, found.is_exact, concat_ws(', ',
         (SELECT string_agg(name, ' ' ORDER BY kind DESC) FROM best_protein_name
          WHERE protein_id = p.id AND kind IN ('gene', 'entry')), p.description) AS detail
     FROM (
         SELECT id, bool_or(is_exact) AS is_exact FROM (
             SELECT protein_id AS id, n.folded = t.folded AS is_exact FROM protein_name n, typed t
             WHERE starts_with(n.folded, t.folded)
             UNION ALL
             SELECT id, false FROM protein, typed t WHERE strpos(lower(description), t.folded) > 0
         ) named GROUP BY id
     ) found JOIN protein p USING (id)
     WHERE EXISTS (SELECT FROM protein_set_member m JOIN peptide_amount a ON a.group_id = m.set_id WHERE m.protein_id = p.id)
     ORDER BY is_exact DESC, accession LIMIT 50)
    UNION ALL
    (SELECT 2, 'peptide', f.sequence, bool_or(f.sequence = t.sequence OR lower(proforma) = t.folded),
         string_agg(DISTINCT peptidoform || '/' || charge, ', ')
     FROM peptidoform f JOIN named_precursor p ON p.peptidoform_id = f.id, typed t
     WHERE length(t.sequence) >= 4 AND (starts_with(f.sequence, t.sequence) OR lower(proforma) = t.folded)
         AND EXISTS (SELECT FROM observation WHERE precursor_id = p.precursor_id)
     GROUP BY f.sequence ORDER BY 4 DESC, 3 LIMIT 25)
    UNION ALL
    (SELECT 3, kind, identifier, t.folded IN (lower(identifier), lower(name)), name FROM assembly, typed t
     WHERE strpos(lower(identifier || ' ' || name), t.folded) > 0 ORDER BY 4 DESC, 5 LIMIT 25)
    UNION ALL
    (SELECT 4, 'run', name, lower(name) = t.folded, experiment FROM run, typed t
     WHERE strpos(lower(name || ' ' || experiment), t.folded) > 0 ORDER BY 4 DESC, 3 LIMIT 25)
) hits
ORDER BY is_exact DESC, place, name
