"""Peptides' proteins by a FASTA, in place of those that the search listed."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ionrepo.loaders.formats import protein_names
from ionrepo.loaders.formats.fasta import Proteome
from ionrepo.loaders.runs.batch import Precursors
from ionrepo.science.arrays.codes import decode, encode, recode


def regrouped(
    rows: Precursors, proteome: Proteome, least_share: np.ndarray | None = None
) -> tuple[Precursors, np.ndarray]:
    """With the search's proteins moved to the column `listed`; and each run's share of peptides in the FASTA.

    Peptides that it lacks, decoys and side matches have the search's proteins. A run below its `least_share`
    stays as it is.
    """
    sequence, sequences = encode(rows.peptides.sequence)
    sequence, owners = sequence[rows["peptide"]], pa.array(proteome.owners(sequences.to_pylist()), pa.string())
    is_found = rows.is_target & owners.is_valid().to_numpy(zero_copy_only=False)[sequence]
    share = rows.count(is_found) / np.maximum(rows.count(rows.is_target), 1)
    is_chosen = (share >= (0 if least_share is None else least_share))[rows["run"]]
    listed, is_found = rows.columns.get("listed", rows["proteins"]), is_found & is_chosen
    proteins = np.where(is_found, len(rows.protein_sets) + sequence, np.where(is_chosen, listed, rows["proteins"]))
    # The search's contaminant list is seldom part of the FASTA, and its marks must survive.
    has_mark = pc.match_substring_regex(rows.protein_sets, protein_names.CONTAMINANT_PATTERN, ignore_case=True)
    marked = np.flatnonzero(is_found & np.append(has_mark.to_numpy(zero_copy_only=False), False)[listed])
    pairs = zip(
        decode(listed[marked], rows.protein_sets).to_pylist(), owners.take(sequence[marked]).to_pylist(), strict=True
    )
    united = [";".join(sorted({*filter(protein_names.is_contaminant, a.split(";")), *b.split(";")})) for a, b in pairs]
    proteins[marked] = len(rows.protein_sets) + len(owners) + np.arange(len(marked))
    texts = pa.concat_arrays([rows.protein_sets, owners, pa.array(united, pa.string())])
    (proteins, listed), sets = recode(np.array([proteins, listed]), texts)
    return replace(rows, protein_sets=sets).assign(proteins=proteins, listed=listed), share
