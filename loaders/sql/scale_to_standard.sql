-- Sets the factor that turns a sample's profile amounts into fmol, in each channel that has its spiked standard.
-- A standard without a profile amount goes by its Hi3. Returns nothing.
--   runs: the ids of the sample's runs
--   accession, fmol: the standard, and its amount on the column
UPDATE profile_total AS total
SET fmol_per_amount = %(fmol)s / coalesce(profile_amount.amount, standard.hi3)
FROM protein
JOIN protein_set_member AS membership ON membership.protein_id = protein.id
JOIN protein_amount AS standard ON standard.group_id = membership.set_id
LEFT JOIN profile_amount USING (run_id, group_id, channel)
WHERE protein.accession = %(accession)s
    AND standard.run_id = ANY (%(runs)s)
    AND total.run_id = ANY (%(runs)s)
    AND total.channel = standard.channel
