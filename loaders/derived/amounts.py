"""Protein groups and amounts of many runs at once, as the rows that are stored."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ionrepo.loaders.runs.batch import Precursors
from ionrepo.loaders.runs.settings import Standard
from ionrepo.science.amounts.hi3 import quantify
from ionrepo.science.arrays.codes import as_lists, encode, extremes, groups, join
from ionrepo.science.confidence.fdr import CONFIDENT_Q

Columns = dict[str, np.ndarray]


@dataclass(frozen=True)
class Amounts:
    groups: pa.Array  # the names that the column `group` points into
    peptides: (
        Columns  # run, channel, group, peptide, is_proteotypic, intensity, segmented_intensity, p1, is_second_pass
    )
    proteins: Columns  # run, channel, group, n_peptides, n_proteotypic, hi3, molar_fraction, amount_fmol, q_value

    def holds(self, accession: str) -> np.ndarray:
        """For each row of `proteins`, whether its group has this member."""
        has_it = pc.match_substring(pc.binary_join_element_wise("", self.groups, "", ";"), f";{accession};")
        return has_it.to_numpy(zero_copy_only=False)[self.proteins["group"]]


def amounts_of(targets: Precursors, standards: list[Standard | None]) -> Amounts:
    """Each run's channels are quantified apart. `standards` has an entry per run."""
    rows = targets.take(targets["proteins"] >= 0)
    sample, samples = groups(rows["run"], rows["channel"])
    peptide_of, peptides = groups(sample, rows["peptide"])
    # A sequence lies in its proteins whichever of its forms the file lists them for.
    sequence_of = groups(sample, rows.peptides.sequence.dictionary_encode().indices.to_numpy()[rows["peptide"]])[0]
    members = pc.split_pattern(rows.protein_sets, ";")
    accession, accessions = encode(members.flatten())
    row, peptide = join(sequence_of, sequence_of, peptide_of)
    place, accession = join(rows["proteins"][row], pc.list_parent_indices(members).to_numpy(), accession)
    protein, proteins = groups(sample[row[place]], accession)
    # A precursor that fails its study's FDR enters an amount only where its proteins have nothing better.
    fails = rows["global_q_value"].astype(np.float32) > np.float32(CONFIDENT_Q)
    has_better = np.bincount(protein, ~fails[row[place]])[protein] > 0
    is_used = ~fails | (np.bincount(row[place], has_better, len(rows)) == 0)
    intensity = np.bincount(peptide_of, np.nan_to_num(rows["quantity"]) * is_used, len(peptides)).astype(float)
    intensity[intensity == 0] = np.nan
    is_second_pass = np.bincount(peptide_of, rows["search_pass"] != 2, len(peptides)) == 0
    found = quantify(intensity, peptide[place], protein, sample[peptides], is_second_pass)

    order = np.argsort(found.group_of_protein, kind="stable")
    listed = as_lists(found.group_of_protein, accessions.take(accession[proteins[order]]), len(found.hi3))
    name, names = encode(pc.binary_join(listed, ";"))
    of_pair, of_group = peptides[found.pair_peptide], samples[found.sample_of_group]
    per_peptide = {name: rows[name][of_pair] for name in ("run", "channel", "peptide")}
    per_peptide |= {name: getattr(found, name) for name in ("is_proteotypic", "segmented_intensity", "p1")}
    per_peptide |= {"group": name[found.pair_group], "intensity": intensity[found.pair_peptide]}
    per_peptide["is_second_pass"] = is_second_pass[found.pair_peptide]
    per_group = {"run": rows["run"][of_group], "channel": rows["channel"][of_group], "group": name}
    per_group |= {name: getattr(found, name) for name in ("n_peptides", "n_proteotypic", "hi3", "molar_fraction")}
    # The tool's q-value for the protein of the peptides that prove the group; no better than its best precursor's.
    q_values = [
        extremes(
            found.pair_group[own],
            extremes(peptide_of, rows[name], len(peptides))[0][found.pair_peptide[own]],
            len(found.hi3),
        )[0]
        for name, own in (("protein_q_value", found.is_evidence), ("global_q_value", ~np.isnan(found.p1)))
    ]
    per_group["q_value"] = np.where(q_values[1] > CONFIDENT_Q, np.fmax(*q_values), q_values[0])
    has_amount = ~np.isnan(found.hi3)
    amounts = Amounts(names, per_peptide, _rows(per_group, has_amount))

    hi3, sample, fmol_per_intensity = (
        found.hi3[has_amount],
        found.sample_of_group[has_amount],
        np.full(len(samples), np.nan),
    )
    for standard in filter(None, set(standards)):
        is_it = (
            amounts.holds(standard.accession)
            & np.array([own == standard for own in standards])[amounts.proteins["run"]]
        )
        fmol_per_intensity[sample[is_it]] = standard.fmol / hi3[is_it]
    amounts.proteins["amount_fmol"] = hi3 * fmol_per_intensity[sample]
    return amounts


def summed_amounts(targets: Precursors, sample_of_run: np.ndarray, standards: list[Standard | None]) -> Amounts:
    """For fractions: each run shows its whole sample's amounts, for the peptides and proteins that it saw.

    A sample is numbered as one of its runs, and has that run's standard.
    """
    sample = sample_of_run[targets["run"]]
    in_order = np.lexsort((targets["quantity"], targets["peptide"], sample))  # sums do not depend on runs' names
    whole = amounts_of(targets.assign(run=sample).take(in_order), standards)

    def seen_in(table: Columns, by: str, seen: Columns) -> Columns:
        keys = zip(
            (table["run"], table["channel"], table[by]),
            (sample_of_run[seen["run"]], seen["channel"], seen[by]),
            strict=True,
        )
        key, n_rows = groups(*map(np.concatenate, keys))[0], len(table["run"])
        row, run = join(key[:n_rows], key[n_rows:], seen["run"])
        return _rows(table, row) | {"run": run}

    peptides = seen_in(whole.peptides, "peptide", targets.columns)
    return Amounts(whole.groups, peptides, seen_in(whole.proteins, "group", peptides))


def _rows(table: Columns, which: np.ndarray) -> Columns:
    return {name: values[which] for name, values in table.items()}
