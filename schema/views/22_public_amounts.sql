-- The public views of the amounts of peptides and proteins.

CREATE OR REPLACE VIEW ionrepo.peptides AS
SELECT
    amount.run_id,
    run.name AS run,
    protein_set.name AS protein_group,
    peptidoform.sequence,
    peptidoform.proforma AS peptidoform,
    nullif(amount.channel, '') AS channel,
    amount.is_proteotypic,
    amount.intensity,
    amount.segmented_intensity,
    amount.p1,
    amount.is_confident,
    amount.is_confident_in_study
FROM scored_peptide_amount AS amount
JOIN run ON run.id = amount.run_id
JOIN protein_set ON protein_set.id = amount.group_id
JOIN peptidoform ON peptidoform.id = amount.peptidoform_id
WHERE amount.p1 IS NOT NULL;  -- leaves out the groups that have no amount

CREATE OR REPLACE VIEW ionrepo.proteins AS
SELECT
    amount.run_id,
    run.name AS run,
    protein_group.name AS protein_group,
    protein_group.genes,
    nullif(amount.channel, '') AS channel,
    amount.n_peptides,
    amount.n_proteotypic,
    amount.hi3,
    amount.amount_fmol,
    amount.molar_fraction,
    CASE
        WHEN protein_group.is_contaminant THEN NOT is_samples_own(amount.group_id, amount.run_id)
        ELSE false
    END AS is_contaminant,
    amount.protein_q_value,
    amount.is_confident,
    amount.profile_amount,
    amount.profile_fraction,
    amount.profile_fmol,
    amount.profile_se,
    amount.profile_n_runs,
    amount.profile_source,
    amount.is_confident_in_study
FROM scored_amount AS amount
JOIN run ON run.id = amount.run_id
JOIN protein_group ON protein_group.id = amount.group_id;
