"""Assigning peptides to their proteins by a FASTA, in place of the proteins that the search listed."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ionrepo.loaders.formats import protein_names
from ionrepo.loaders.formats.fasta import Proteome
from ionrepo.loaders.runs.batch import Precursors
from ionrepo.science.arrays.codes import decode, encode, recode


def regroup_by_fasta(
    rows: Precursors, proteome: Proteome, min_share: np.ndarray | None = None
) -> tuple[Precursors, np.ndarray]:
    """Return the rows with the FASTA's proteins, and each run's share of target precursors that the FASTA has.

    The search's proteins move to the column `listed`. Peptides that the FASTA lacks, decoys and side matches get the
    search's proteins. A run whose share is below its entry in `min_share` stays as it is.
    """
    sequence_of_peptide, sequences = encode(rows.peptides.sequence)
    sequence = sequence_of_peptide[rows["peptide"]]
    # For each sequence; null if it has none.
    fasta_sets = pa.array(proteome.proteins_of_peptides(sequences.to_pylist()), pa.string())
    is_in_fasta = rows.is_target & fasta_sets.is_valid().to_numpy(zero_copy_only=False)[sequence]
    share = rows.count(is_in_fasta) / np.maximum(rows.count(rows.is_target), 1)
    run_is_chosen = share >= (0 if min_share is None else min_share)
    is_chosen = run_is_chosen[rows["run"]]
    is_regrouped = is_in_fasta & is_chosen

    # The codes point into three arrays, end to end: the present sets, the FASTA's, and the FASTA's with contaminants.
    listed = rows.listed_proteins
    proteins = np.where(is_chosen, listed, rows["proteins"])
    proteins = np.where(is_regrouped, len(rows.protein_sets) + sequence, proteins)

    # The search's contaminant list is seldom part of the FASTA, and its marks must survive.
    marked = np.flatnonzero(is_regrouped & _has_contaminant(rows.protein_sets)[listed])
    marked_sets = _with_contaminants(fasta_sets.take(sequence[marked]), decode(listed[marked], rows.protein_sets))
    proteins[marked] = len(rows.protein_sets) + len(fasta_sets) + np.arange(len(marked))

    all_sets = pa.concat_arrays([rows.protein_sets, fasta_sets, marked_sets])
    (proteins, listed), protein_sets = recode(np.array([proteins, listed]), all_sets)
    return replace(rows, protein_sets=protein_sets).assign(proteins=proteins, listed=listed), share


def _has_contaminant(protein_sets: pa.Array) -> np.ndarray:
    """Return whether each set has a contaminant's mark, and a last False for the code -1."""
    has_mark = pc.match_substring_regex(protein_sets, protein_names.CONTAMINANT_PATTERN, ignore_case=True)
    return np.append(has_mark.to_numpy(zero_copy_only=False), False)


def _with_contaminants(fasta_sets: pa.Array, listed_sets: pa.Array) -> pa.Array:
    """Return each of the FASTA's sets, joined by the contaminants of the listed set at the same position."""
    united = []
    for in_fasta, listed in zip(fasta_sets.to_pylist(), listed_sets.to_pylist(), strict=True):
        members = set(in_fasta.split(";"))
        members.update(filter(protein_names.is_contaminant, listed.split(";")))
        united.append(";".join(sorted(members)))
    return pa.array(united, pa.string())
