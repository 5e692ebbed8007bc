-- The proteins that go by these names, in the organisms of the selected runs, with their own identified precursors.
SELECT p.accession, p.taxon_id, p.sequence, ARRAY(
    SELECT ARRAY[n.peptidoform, n.charge::text]
    FROM protein_set_member m JOIN confident_peptide_amount a ON a.group_id = m.set_id
    JOIN named_precursor n USING (peptidoform_id, channel) JOIN run r ON r.id = a.run_id
    WHERE m.protein_id = p.id AND a.run_id = ANY (%(runs)s)
        AND (SELECT true FROM curated_observation o WHERE (o.precursor_id, o.run_id) = (n.precursor_id, a.run_id))
    GROUP BY n.sequence, n.peptidoform, n.charge
    HAVING is_proteotypic(n.sequence, ARRAY(
        SELECT accession FROM protein WHERE id IN (SELECT protein_id FROM protein_name WHERE folded = ANY (%(names)s))
    ), array_agg(DISTINCT r.organism_id))) AS precursors
FROM protein p
WHERE p.id IN (SELECT protein_id FROM protein_name WHERE folded = ANY (%(names)s))
    AND (p.taxon_id IS NULL OR cardinality(%(runs)s::int[]) = 0
        OR EXISTS (SELECT FROM protein_name WHERE protein_id = p.id AND name = p.accession AND folded = ANY (%(names)s))
        OR p.taxon_id IN (  -- or in a strain, under which UniProt files the proteome
            WITH RECURSIVE kinds (id) AS (
                SELECT organism_id FROM run WHERE id = ANY (%(runs)s)
                UNION SELECT term_id FROM organism_parent JOIN kinds ON parent_id = id)
            SELECT id FROM kinds)
        OR EXISTS (SELECT FROM protein_set_member m JOIN peptide_amount a ON a.group_id = m.set_id
                   WHERE m.protein_id = p.id AND a.run_id = ANY (%(runs)s)))
ORDER BY p.accession COLLATE "C"
