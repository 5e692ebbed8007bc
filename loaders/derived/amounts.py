"""Protein groups and amounts of many runs at once, as the rows that are stored. The method is in `science.amounts.hi3`.

Each channel of each run is quantified apart, and is called a sample here. Peptides and proteins are numbered anew in
every sample, so that one pass over the arrays serves all of them.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ionrepo.loaders.runs.batch import Precursors
from ionrepo.loaders.runs.settings import Standard
from ionrepo.science.amounts import hi3
from ionrepo.science.amounts.gas_phase import in_strongest_window
from ionrepo.science.arrays.codes import as_lists, encode, extremes, groups, look_up_all
from ionrepo.science.confidence.fdr import CONFIDENT_Q

Columns = dict[str, np.ndarray]

_SECOND_PASS = 2  # PLGS's, in the column `search_pass`


@dataclass(frozen=True)
class Amounts:
    """The rows of the tables peptide_amount and protein_amount, with codes in place of the database's keys.

    `peptides` has a row for each peptide in each of its groups, with the columns run, channel, group, peptide,
    is_proteotypic, intensity, segmented_intensity, p1 and is_second_pass.

    `proteins` has a row for each group with an amount, with the columns run, channel, group, n_peptides,
    n_proteotypic, hi3, molar_fraction, amount_fmol and q_value.
    """

    groups: pa.Array  # the names that the column `group` points into
    peptides: Columns
    proteins: Columns

    def holds(self, accession: str) -> np.ndarray:
        """Return, for each row of `proteins`, whether its group has this member."""
        between_semicolons = pc.binary_join_element_wise("", self.groups, "", ";")
        has_member = pc.match_substring(between_semicolons, f";{accession};")
        return has_member.to_numpy(zero_copy_only=False)[self.proteins["group"]]


class _Links(NamedTuple):
    """Which proteins contain which peptides. The first three have an entry for each link."""

    row: np.ndarray  # the row that lists the protein
    peptide: np.ndarray
    protein: np.ndarray
    accession_of_protein: np.ndarray  # a position in `accessions`
    accessions: pa.Array


def amounts_of(targets: Precursors, standards: list[Standard | None]) -> Amounts:
    """Return the groups and amounts of each run's channels. `standards` has an entry per run."""
    rows = targets.take(targets["proteins"] >= 0)
    sample_of_row, first_row_of_sample = groups(rows["run"], rows["channel"])
    peptide_of_row, first_row_of_peptide = groups(sample_of_row, rows["peptide"])
    n_peptides = len(first_row_of_peptide)
    links = _link_peptides(rows, sample_of_row, peptide_of_row)

    quantity = np.nan_to_num(rows["quantity"]) * _enters_amounts(rows, links)
    intensity = np.bincount(peptide_of_row, quantity, n_peptides).astype(float)
    intensity[intensity == 0] = np.nan
    is_second_pass = (
        np.bincount(peptide_of_row, rows["search_pass"] != _SECOND_PASS, n_peptides) == 0
    )  # in all its rows
    quantified = hi3.quantify(
        intensity, links.peptide, links.protein, sample_of_row[first_row_of_peptide], is_second_pass
    )
    name_of_group, group_names = _name_groups(quantified, links)

    row_of_pair = first_row_of_peptide[quantified.pair_peptide]  # a pair is a peptide in one of its groups
    peptides = {
        "run": rows["run"][row_of_pair],
        "channel": rows["channel"][row_of_pair],
        "peptide": rows["peptide"][row_of_pair],
        "is_proteotypic": quantified.is_proteotypic,
        "segmented_intensity": quantified.segmented_intensity,
        "p1": quantified.p1,
        "group": name_of_group[quantified.pair_group],
        "intensity": intensity[quantified.pair_peptide],
        "is_second_pass": is_second_pass[quantified.pair_peptide],
    }
    row_of_group = first_row_of_sample[quantified.sample_of_group]
    proteins = {
        "run": rows["run"][row_of_group],
        "channel": rows["channel"][row_of_group],
        "group": name_of_group,
        "n_peptides": quantified.n_peptides,
        "n_proteotypic": quantified.n_proteotypic,
        "hi3": quantified.hi3,
        "molar_fraction": quantified.molar_fraction,
        "q_value": _group_q_values(rows, peptide_of_row, n_peptides, quantified),
    }
    has_amount = ~np.isnan(quantified.hi3)
    amounts = Amounts(groups=group_names, peptides=peptides, proteins=_take(proteins, has_amount))
    sample_of_amount = quantified.sample_of_group[has_amount]
    amounts.proteins["amount_fmol"] = _in_fmol(amounts, sample_of_amount, len(first_row_of_sample), standards)
    return amounts


def _link_peptides(rows: Precursors, sample_of_row: np.ndarray, peptide_of_row: np.ndarray) -> _Links:
    """Link each peptide to the proteins that its sample lists for any modified form of its sequence."""
    sequence_code = rows.peptides.sequence.dictionary_encode().indices.to_numpy()[rows["peptide"]]
    sequence_of_row, _ = groups(sample_of_row, sequence_code)
    row, peptide = look_up_all(
        sequence_of_row, sequence_of_row, peptide_of_row
    )  # each row, with each form of its sequence

    members = pc.split_pattern(rows.protein_sets, ";")
    accession_of_member, accessions = encode(members.flatten())
    set_of_member = pc.list_parent_indices(members).to_numpy()
    pair_of_link, accession = look_up_all(rows["proteins"][row], set_of_member, accession_of_member)
    row = row[pair_of_link]
    protein, first_link = groups(sample_of_row[row], accession)
    return _Links(
        row=row,
        peptide=peptide[pair_of_link],
        protein=protein,
        accession_of_protein=accession[first_link],
        accessions=accessions,
    )


def _enters_amounts(rows: Precursors, links: _Links) -> np.ndarray:
    """Return which rows count. One that fails its study's FDR does only where its proteins have none that passes."""
    fails = rows["global_q_value"].astype(np.float32) > np.float32(CONFIDENT_Q)
    protein_has_passing = np.bincount(links.protein, ~fails[links.row]) > 0
    has_better = np.bincount(links.row, protein_has_passing[links.protein], len(rows)) > 0
    return ~fails | ~has_better


def _name_groups(quantified: hi3.Amounts, links: _Links) -> tuple[np.ndarray, pa.Array]:
    """Return each group's code, and the distinct names: the members' accessions, joined by semicolons."""
    by_group = np.argsort(quantified.group_of_protein, kind="stable")
    accessions = links.accessions.take(links.accession_of_protein[by_group])
    members = as_lists(quantified.group_of_protein, accessions, len(quantified.hi3))
    return encode(pc.binary_join(members, ";"))


def _group_q_values(
    rows: Precursors, peptide_of_row: np.ndarray, n_peptides: int, quantified: hi3.Amounts
) -> np.ndarray:
    """Return each group's q-value: the lowest that the tool gives the protein of a peptide that proves the group.

    If none of its precursors passes, the group's q-value is no better than the best of theirs.
    """

    def lowest_in_group(column: str, is_counted_pair: np.ndarray) -> np.ndarray:
        of_peptide, _ = extremes(peptide_of_row, rows[column], n_peptides)
        of_pair = of_peptide[quantified.pair_peptide[is_counted_pair]]
        of_group, _ = extremes(quantified.pair_group[is_counted_pair], of_pair, len(quantified.hi3))
        return of_group

    protein_q = lowest_in_group("protein_q_value", quantified.is_evidence)
    precursor_q = lowest_in_group("global_q_value", ~np.isnan(quantified.p1))
    return np.where(precursor_q > CONFIDENT_Q, np.fmax(protein_q, precursor_q), protein_q)


def _in_fmol(amounts: Amounts, sample: np.ndarray, n_samples: int, standards: list[Standard | None]) -> np.ndarray:
    """Return the fmol of each row of `amounts.proteins`; NaN where its `sample` has no amount of a standard."""
    intensity = amounts.proteins["hi3"]
    fmol_per_intensity = np.full(n_samples, np.nan)
    for standard in filter(None, set(standards)):
        run_has_standard = np.array([of_run == standard for of_run in standards])
        is_standard = amounts.holds(standard.accession) & run_has_standard[amounts.proteins["run"]]
        fmol_per_intensity[sample[is_standard]] = standard.fmol / intensity[is_standard]
    return intensity * fmol_per_intensity[sample]


def summed_amounts(
    targets: Precursors, lead_of_run: np.ndarray, window_of_run: np.ndarray, standards: list[Standard | None]
) -> Amounts:
    """Return amounts for fractions: each run shows those of its whole sample, for the peptides and groups that it saw.

    `lead_of_run` gives each run the one run that stands for its sample. The sample has that run's standard.
    Gas-phase fractions differ in `window_of_run`, and a precursor counts in only one of a sample's windows.
    """
    lead = lead_of_run[targets["run"]]
    # In this order, the sums do not depend on the runs' names.
    order = np.lexsort((targets["quantity"], targets["peptide"], lead))
    precursor, _ = groups(lead, targets["peptide"], targets["charge"], targets["channel"])
    counts = in_strongest_window(precursor, window_of_run[targets["run"]] + 1, targets["quantity"])
    quantity = np.where(counts, targets["quantity"], np.nan)
    summed = amounts_of(targets.assign(run=lead, quantity=quantity).take(order), standards)
    peptides = _repeat_for_fractions(summed.peptides, targets.columns, "peptide", lead_of_run)
    proteins = _repeat_for_fractions(summed.proteins, peptides, "group", lead_of_run)
    return Amounts(groups=summed.groups, peptides=peptides, proteins=proteins)


def _repeat_for_fractions(summed: Columns, seen: Columns, subject: str, lead_of_run: np.ndarray) -> Columns:
    """Return each row of `summed` once for every fraction that has its `subject` (peptide or group) in `seen`."""
    key, _ = groups(
        np.concatenate([summed["run"], lead_of_run[seen["run"]]]),
        np.concatenate([summed["channel"], seen["channel"]]),
        np.concatenate([summed[subject], seen[subject]]),
    )
    n_summed = len(summed["run"])
    row, run = look_up_all(key[:n_summed], key[n_summed:], seen["run"])
    return _take(summed, row) | {"run": run}


def _take(table: Columns, which: np.ndarray) -> Columns:
    return {name: values[which] for name, values in table.items()}
