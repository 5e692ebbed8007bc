-- Private building blocks for runs and their organisms.
--
-- The files of this folder are applied in the order of their names, after every migration. Those from 10 on hold the
-- private views and functions, and those from 20 on the public views. Three rules hold for all of them:
--
-- * A function's body names the schema of each table, because it runs under its caller's search path.
-- * A function that a public view calls is SECURITY DEFINER if it reads tables, as a reader has no rights on those.
-- * `(SELECT true ... LIMIT 1)` in place of EXISTS, LATERAL in place of a join, and `OFFSET 0` are deliberate. They
--   make the planner look rows up by index, where it might otherwise read a whole table.

-- Returns whether two taxa are the same, or one lies under the other, as a strain does under its species.
CREATE OR REPLACE FUNCTION ionrepo_store.is_same_organism(one integer, other integer)
RETURNS boolean
LANGUAGE sql STABLE PARALLEL SAFE
AS $$
    -- Climb the taxonomy from each of the two, and look for the other on the way.
    WITH RECURSIVE ancestor (id, sought_id) AS (
        VALUES (one, other), (other, one)
        UNION
        SELECT link.parent_id, ancestor.sought_id
        FROM ionrepo_store.organism_parent AS link
        JOIN ancestor ON link.term_id = ancestor.id
    )
    SELECT EXISTS (SELECT FROM ancestor WHERE id = sought_id)
$$;

-- A row per run, with what questions about amounts group it by:
--   unit       what gets one amount: the run, or all fractions of its sample
--   replicate  what counts as independent: the unit, together with its sample's repeated injections
--   described  all that is known of the run as JSON, with the further columns of its sample sheet
CREATE OR REPLACE VIEW ionrepo_store.described_run AS
SELECT
    run.id,
    run.name,
    run.fraction,
    run.quantity_basis,
    coalesce(run.summed_runs[1], run.id) AS unit_id,
    named.unit,
    organism.name AS organism,
    coalesce(tissue.name, 'unknown') AS tissue,
    coalesce(run.experiment || ': ' || regexp_replace(run.sample, ' injection \S+$', ''), named.unit) AS replicate,
    jsonb_strip_nulls(
        run.attributes || jsonb_strip_nulls(jsonb_build_object(
            'organism', organism.name,
            'tissue', coalesce(tissue.name, 'unknown'),
            'experiment', run.experiment,
            'condition', run.condition,
            'sample', run.sample,
            'laboratory', run.laboratory,
            'instrument', run.instrument,
            'software', run.software
        ))
    ) AS described
FROM run
JOIN organism ON organism.id = run.organism_id
LEFT JOIN tissue ON tissue.id = run.tissue_id,
LATERAL (
    SELECT CASE
        WHEN run.summed_runs IS NULL THEN run.name
        ELSE coalesce(
            run.sample,
            (SELECT min(summed.name) FROM run AS summed WHERE summed.id = ANY (run.summed_runs)) || ' and its fractions'
        )
    END
) AS named (unit);
