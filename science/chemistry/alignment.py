"""Aligning related protein sequences, each with the first.

1. Align each sequence with the first, from end to end (Needleman and Wunsch, J. Mol. Biol. 1970), by BLOSUM62 and
   EMBOSS needle's gap costs. Gaps at the ends are free.
2. Before each residue of the first, make room for the longest insertion that any other has there.
"""

import numpy as np
from Bio import Align
from Bio.Align import substitution_matrices


def aligned_columns(sequences: list[str]) -> list[np.ndarray]:
    """Return for each sequence the column of each of its residues in the alignment, counted from 1."""
    scores = substitution_matrices.load("BLOSUM62")
    aligner = Align.PairwiseAligner(substitution_matrix=scores, open_gap_score=-10, extend_gap_score=-0.5)
    aligner.end_gap_score = 0
    first, *others = ("".join(letter if letter in scores.alphabet else "X" for letter in text) for text in sequences)

    # For each residue: how many of the first's lie before it, and whether it stands against none of them.
    placements = [(np.arange(len(first)), np.zeros(len(first), bool))]
    for other in others:
        of_first, of_other = aligner.align(first, other)[0].indices
        n_before = np.cumsum(of_first >= 0) - (of_first >= 0)
        placements.append((n_before[of_other >= 0], of_first[of_other >= 0] < 0))

    insertions = [np.bincount(n_before[is_inserted], minlength=len(first) + 1) for n_before, is_inserted in placements]
    room = np.max(insertions, axis=0)
    own_column = np.arange(1, len(first) + 2) + np.cumsum(room)
    columns = []
    for n_before, is_inserted in placements:
        place_in_insertion = np.arange(len(n_before)) - np.searchsorted(n_before, n_before)
        columns.append(own_column[n_before] + np.where(is_inserted, place_in_insertion - room[n_before], 0))
    return columns
