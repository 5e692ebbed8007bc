"""What decides how a peptide bond breaks, as numbers for the network. The choice of features is ionrepo's own.

Saved models hold a weight for each column, so neither the columns' order nor their factors may change.
"""

from collections.abc import Sequence

import numpy as np

from ionrepo.science.arrays.codes import ranges
from ionrepo.science.chemistry.masses import STANDARD_RESIDUES
from ionrepo.science.prediction.ladders import Precursor, residue_codes

_N_FLANKING = 3  # residues on each side of a bond
_LONGEST_COUNTED_ION = 8  # residues; longer ions share one column
_HIGHEST_COUNTED_CHARGE = 4
_N_MODIFICATION_COLUMNS = 4
_BASIC = [STANDARD_RESIDUES.index(residue) for residue in "RKH"]
_CHARGE_HOLDERS = [STANDARD_RESIDUES.index(residue) for residue in "RKHP"]
_ARGININE = STANDARD_RESIDUES.index("R")
_OXIDATION_UNIMOD_ID = 35
_PHOSPHO_UNIMOD_ID = 21
_CARBAMIDOMETHYL_UNIMOD_ID = 4


def residue_features(precursors: Sequence[Precursor]) -> np.ndarray:
    """Return a row for each residue of all the peptides, with 24 columns.

    The first 20 mark its letter. The others count its oxidations, phosphates and N-terminal modifications, and give
    its modifications' mass in 100 Da. A terminus counts with the residue beside it. Carbamidomethyl counts as nothing.
    """
    codes = residue_codes([peptide.sequence for peptide, _ in precursors])
    features = np.zeros((len(codes), len(STANDARD_RESIDUES) + _N_MODIFICATION_COLUMNS), np.float32)
    is_standard = codes < len(STANDARD_RESIDUES)
    features[is_standard, codes[is_standard]] = 1
    start = 0
    for peptide, _ in precursors:
        for site, modification in peptide.modifications:
            if modification.unimod_id != _CARBAMIDOMETHYL_UNIMOD_ID:
                residue = min(max(site, 1), len(peptide.sequence)) - 1
                features[start + residue, len(STANDARD_RESIDUES) :] += (
                    modification.unimod_id == _OXIDATION_UNIMOD_ID,
                    modification.unimod_id == _PHOSPHO_UNIMOD_ID,
                    site == 0,
                    (modification.mass or 0) / 100,
                )
        start += len(peptide.sequence)
    return features


def bond_features(precursors: Sequence[Precursor]) -> np.ndarray:
    """Return a row of features for each bond of all the peptides. The factors keep the columns near 1."""
    residues = residue_features(precursors)
    lengths = np.array([len(peptide.sequence) for peptide, _ in precursors])
    charges = np.array([charge for _, charge in precursors])
    starts = lengths.cumsum() - lengths

    # From here on, arrays have an entry per bond. `after`, `first` and `end` are rows of `residues`.
    precursor = np.repeat(np.arange(len(precursors)), lengths - 1)
    length = lengths[precursor]
    charge = charges[precursor]
    after = ranges(starts + 1, lengths - 1)
    first = starts[precursor]
    end = first + length

    sums_before = np.vstack([np.zeros(residues.shape[1]), residues.cumsum(axis=0, dtype=float)])
    b_composition = sums_before[after] - sums_before[first]
    y_composition = sums_before[end] - sums_before[after]
    b_length = after - first
    y_length = end - after
    relative_place = 2 * b_length / length - 1
    n_basic = (b_composition[:, _BASIC] + y_composition[:, _BASIC]).sum(axis=1)
    n_arginines = b_composition[:, _ARGININE] + y_composition[:, _ARGININE]

    blocks = [
        *_flanking_residues(residues, after, first, end),
        0.4 * b_composition,
        0.4 * y_composition,
        b_composition[:, _CHARGE_HOLDERS] > 0.5,
        y_composition[:, _CHARGE_HOLDERS] > 0.5,
        0.5 * residues[first],
        0.3 * residues[first + 1],
        residues[end - 1],
        _one_hot(b_length, _LONGEST_COUNTED_ION),
        _one_hot(y_length, _LONGEST_COUNTED_ION),
        _one_hot(charge, _HIGHEST_COUNTED_CHARGE),
        np.column_stack([relative_place, b_length / 10, y_length / 10, length / 10 - 1.3]),
        np.column_stack([charge - n_basic, charge - n_arginines]),  # the protons that are free to move
    ]
    return np.hstack(blocks, dtype=np.float32)


def _flanking_residues(residues: np.ndarray, after: np.ndarray, first: np.ndarray, end: np.ndarray) -> list[np.ndarray]:
    """Return the features of the residues around each bond, a block per place. Beyond a peptide's ends they are 0."""
    with_blank_last = np.vstack([residues, np.zeros_like(residues[:1])])
    blocks = []
    for step in range(-_N_FLANKING, _N_FLANKING):
        row = after + step
        is_in_peptide = (first <= row) & (row < end)
        blocks.append(with_blank_last[np.where(is_in_peptide, row, -1)])
    return blocks


def _one_hot(counts: np.ndarray, highest: int) -> np.ndarray:
    """Return a column for each count from 1 to `highest`. The last also marks any higher count."""
    return np.eye(highest)[np.minimum(counts, highest) - 1]
