-- Private building blocks of the views and the queries. Function bodies name their schema, because
-- they run under the caller's search path.

CREATE OR REPLACE FUNCTION ionrepo_store.standardize(
    rt_min float8, start_min float8, step_min float8, knots real[]
) RETURNS float8 LANGUAGE sql IMMUTABLE PARALLEL SAFE AS $$
    -- Linear between knots; beyond the ends, the end segments continue.
    SELECT knots[1 + least(greatest(floor((rt_min - start_min) / step_min), 0), cardinality(knots) - 2)::int]
        + ((rt_min - start_min) / step_min
           - least(greatest(floor((rt_min - start_min) / step_min), 0), cardinality(knots) - 2))
        * (knots[2 + least(greatest(floor((rt_min - start_min) / step_min), 0), cardinality(knots) - 2)::int]::float8
           - knots[1 + least(greatest(floor((rt_min - start_min) / step_min), 0), cardinality(knots) - 2)::int])
$$;

-- A name given for a whole group counts only for a protein that has no certain one.
CREATE OR REPLACE VIEW ionrepo_store.best_protein_name AS
SELECT n.protein_id, n.kind, n.name, n.is_certain
FROM protein_name n
WHERE n.is_certain OR NOT EXISTS (
    SELECT FROM protein_name c WHERE c.protein_id = n.protein_id AND c.kind = n.kind AND c.is_certain);

CREATE OR REPLACE VIEW ionrepo_store.contaminant AS
SELECT id AS protein_id FROM protein WHERE is_contaminant
UNION ALL
SELECT protein_id FROM protein_name JOIN contaminant_name USING (folded) WHERE is_certain AND kind <> 'gene';

CREATE OR REPLACE VIEW ionrepo_store.protein_group AS
SELECT s.id, s.name,
    (SELECT string_agg(DISTINCT n.name COLLATE "C", ';' ORDER BY n.name COLLATE "C") COLLATE "default"
     FROM protein_set_member m JOIN best_protein_name n USING (protein_id)
     WHERE m.set_id = s.id AND n.kind = 'gene') AS genes,
    coalesce((SELECT true FROM protein_set_member m, LATERAL (
                  SELECT FROM contaminant c WHERE c.protein_id = m.protein_id LIMIT 1) found
              WHERE m.set_id = s.id LIMIT 1), false) AS is_contaminant
FROM protein_set s;

-- Confidence. What has no study-wide q-value passes, and what fails in its own study is looked up in the others. The
-- lookups are subqueries with a LIMIT, which run for the failing rows alone and are never computed whole.
CREATE OR REPLACE VIEW ionrepo_store.passing_protein AS
SELECT m.protein_id FROM protein_set_member m JOIN protein_amount a ON a.group_id = m.set_id WHERE a.q_value <= 0.01::real
UNION ALL
SELECT protein_id FROM study_protein WHERE q_value <= 0.01::real AND NOT is_decoy;

CREATE OR REPLACE VIEW ionrepo_store.passing_precursor AS
SELECT precursor_id FROM study_precursor WHERE q_value <= 0.01::real AND NOT is_decoy
UNION ALL
SELECT precursor_id FROM observation WHERE global_q_value <= 0.01::real;

CREATE OR REPLACE VIEW ionrepo_store.scored_observation AS
SELECT o.precursor_id, o.run_id, o.precursor_mz, o.rt_min, o.ms1_intensity, o.q_value, o.quantity, o.fragment_sum,
    o.unfragmented_sum, o.fwhm_min, o.peak_width_min, o.ion_mobility, o.mass_error_ppm, o.protein_set_id,
    o.ion_ids, o.intensities, o.mzs, o.precursor_quantity, q.global_q_value, q.protein_q_value,
    CASE WHEN q.global_q_value > 0.01::real AND (
            SELECT true FROM passing_precursor p WHERE p.precursor_id = o.precursor_id LIMIT 1) IS NULL THEN false
        WHEN q.protein_q_value > 0.01::real AND (
            SELECT true FROM protein_set_member m, LATERAL (
                SELECT FROM passing_protein p WHERE p.protein_id = m.protein_id LIMIT 1) found
            WHERE m.set_id = o.protein_set_id LIMIT 1) IS NULL THEN false
        ELSE true END AS is_confident
FROM observation o
LEFT JOIN study_run s USING (run_id)
LEFT JOIN study_precursor c ON (c.precursor_id, c.study_id) = (o.precursor_id, s.study_id) AND c.is_decoy = false
CROSS JOIN LATERAL (
    SELECT coalesce(o.global_q_value, c.q_value), coalesce(o.protein_q_value, c.protein_q_value)
) AS q (global_q_value, protein_q_value);

CREATE OR REPLACE VIEW ionrepo_store.scored_amount AS
SELECT a.group_id, a.run_id, a.channel, a.n_peptides, a.n_proteotypic, a.hi3, a.molar_fraction, a.amount_fmol,
    q.protein_q_value,
    CASE WHEN q.protein_q_value > 0.01::real THEN coalesce((
        SELECT true FROM protein_set_member m, LATERAL (
            SELECT FROM passing_protein p WHERE p.protein_id = m.protein_id LIMIT 1) found
        WHERE m.set_id = a.group_id LIMIT 1), false) ELSE true END AS is_confident
FROM protein_amount a
LEFT JOIN study_run s USING (run_id)
CROSS JOIN LATERAL (
    SELECT CASE WHEN s.study_id IS NULL THEN a.q_value ELSE (
        SELECT min(c.q_value) FROM protein_set_member m JOIN study_protein c USING (protein_id)
        WHERE m.set_id = a.group_id AND c.study_id = s.study_id AND NOT c.is_decoy) END
) AS q (protein_q_value);

-- What answers about amounts rest on.
CREATE OR REPLACE VIEW ionrepo_store.confident_amount AS
SELECT * FROM scored_amount WHERE current_setting('ionrepo.include_unconfident', true) = 'on' OR is_confident;

CREATE OR REPLACE VIEW ionrepo_store.timed_observation AS
SELECT o.precursor_id, o.run_id, standardize(o.rt_min, a.start_min, a.step_min, a.knots) AS rt_std,
    o.rt_min, o.precursor_mz, o.ion_mobility, o.ms1_intensity, o.q_value, o.quantity, o.fragment_sum,
    o.unfragmented_sum, o.fwhm_min, o.peak_width_min, o.mass_error_ppm, o.protein_set_id,
    o.ion_ids, o.intensities, o.mzs, o.precursor_quantity, o.global_q_value, o.protein_q_value, o.is_confident,
    a.scale AS rt_scale
FROM scored_observation o LEFT JOIN alignment a USING (run_id);

CREATE OR REPLACE VIEW ionrepo_store.named_precursor AS
SELECT p.id AS precursor_id, p.peptidoform_id, f.sequence, f.proforma AS peptidoform, p.charge, p.channel,
    f.has_variable_modification
FROM precursor p JOIN peptidoform f ON f.id = p.peptidoform_id;

-- What pooled answers rest on. A flagged ion becomes unnamed, a flagged time NULL, and what is not confident is left out.
CREATE OR REPLACE VIEW ionrepo_store.curated_observation AS
SELECT o.precursor_id, o.run_id, CASE WHEN f.has_time THEN NULL ELSE o.rt_std END AS rt_std,
    o.precursor_mz, o.ion_mobility, o.ms1_intensity, o.q_value, o.fragment_sum, o.unfragmented_sum, o.protein_set_id,
    CASE WHEN f.ion_ids IS NULL THEN o.ion_ids ELSE ARRAY(
        SELECT CASE WHEN id = ANY (f.ion_ids) OR 0 = ANY (f.ion_ids) THEN 0::smallint ELSE id END
        FROM unnest(o.ion_ids) WITH ORDINALITY AS u (id, place) ORDER BY place) END AS ion_ids,
    o.intensities, o.mzs, f.ion_ids IS NOT NULL AS has_flagged_ions, o.rt_min, o.rt_scale, o.is_confident
FROM timed_observation o
LEFT JOIN LATERAL (
    SELECT bool_or(kind = 'retention_time') AS has_time,
        array_agg(ion_id) FILTER (WHERE kind <> 'retention_time') AS ion_ids
    FROM flag
    WHERE precursor_id = o.precursor_id AND run_id = o.run_id AND is_active
        AND current_setting('ionrepo.include_flagged', true) IS DISTINCT FROM 'on'
) f ON true
WHERE current_setting('ionrepo.include_unconfident', true) = 'on' OR o.is_confident;
