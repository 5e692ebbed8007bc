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
--   unit       what gets one amount: the run, or all the fractions that are summed with it
--   replicate  what counts as independent: its sample, which repeated injections share
--   described  all that is known of the run as JSON, with the further columns of its sample sheet
CREATE OR REPLACE VIEW ionrepo_store.described_run AS
SELECT
    run.id,
    run.name,
    run.fraction,
    run.quantity_basis,
    coalesce(run.summed_runs[1], run.id) AS unit_id,
    coalesce(run.summed_name, run.name) AS unit,
    organism.name AS organism,
    coalesce(tissue.name, 'unknown') AS tissue,
    CASE
        WHEN sample.is_named THEN study.name || ': ' || sample.name
        ELSE coalesce(sample.name, run.summed_name, run.name)
    END AS replicate,
    jsonb_strip_nulls(
        run.attributes || jsonb_strip_nulls(jsonb_build_object(
            'organism', organism.name,
            'tissue', coalesce(tissue.name, 'unknown'),
            'study', study.name,
            'experiment', run.experiment,
            'condition', run.condition,
            'sample', CASE WHEN sample.is_named THEN sample.name END,
            'laboratory', run.laboratory,
            'instrument', run.instrument,
            'software', run.software
        ))
    ) AS described,
    study.name AS study,
    run.mz_window,
    run.sheet_row
FROM run
JOIN study ON study.id = run.study_id
JOIN organism ON organism.id = run.organism_id
LEFT JOIN tissue ON tissue.id = run.tissue_id
LEFT JOIN sample ON sample.id = (SELECT sample_id FROM sample_run WHERE run_id = run.id AND channel IS NULL);

-- A row per label channel that is a sample of its own, with the columns that take the place of its run's.
CREATE OR REPLACE VIEW ionrepo_store.described_channel AS
SELECT
    sample_run.run_id AS id,
    sample_run.channel,
    organism.name AS organism,
    coalesce(tissue.name, 'unknown') AS tissue,
    CASE WHEN sample.is_named THEN whole.study || ': ' || sample.name ELSE sample.name END AS replicate,
    whole.described || coalesce(run.channels -> sample_run.channel -> 'attributes', '{}')
        || jsonb_strip_nulls(jsonb_build_object(
            'organism', organism.name,
            'tissue', coalesce(tissue.name, 'unknown'),
            'condition', sample.condition,
            'sample', CASE WHEN sample.is_named THEN sample.name END
        )) AS described,
    coalesce((run.channels -> sample_run.channel ->> 'sheet_row')::int, run.sheet_row) AS sheet_row
FROM sample_run
JOIN sample ON sample.id = sample_run.sample_id
JOIN run ON run.id = sample_run.run_id
JOIN described_run AS whole ON whole.id = sample_run.run_id
JOIN organism ON organism.id = sample.organism_id
LEFT JOIN tissue ON tissue.id = sample.tissue_id
WHERE sample_run.channel IS NOT NULL
OFFSET 0;  -- or planning a query that joins this takes longer than running it

-- A row per measurement of a sample: a whole run, whose channel is NULL here, or one of its `described_channel`s.
CREATE OR REPLACE VIEW ionrepo_store.described_measurement AS
SELECT
    whole.id,
    labelled.channel,
    whole.unit_id,
    whole.study,
    coalesce(labelled.organism, whole.organism) AS organism,
    coalesce(labelled.described, whole.described) AS described,
    coalesce(labelled.sheet_row, whole.sheet_row) AS sheet_row
FROM described_run AS whole
LEFT JOIN described_channel AS labelled USING (id);
