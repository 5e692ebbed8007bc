"""What decides how a peptide bond breaks, as numbers: the residues around it, and those on either side."""

from collections.abc import Sequence

import numpy as np

from ionrepo.science.prediction.ladders import RESIDUES, Precursor, ranges, residue_codes

_REACH = 3  # residues on each side
_NEAR_END = 8
_BASIC = [RESIDUES.index(residue) for residue in "RKH"]
_CHARGE_HOLDERS = [*_BASIC, RESIDUES.index("P")]
_OXIDATION, _PHOSPHO, _CARBAMIDOMETHYL = 35, 21, 4


def residue_features(precursors: Sequence[Precursor]) -> np.ndarray:
    """A row per residue of all peptides: its letter, and the kind and mass of its modification."""
    codes = residue_codes([peptide.sequence for peptide, _ in precursors])
    rows, start = np.zeros((len(codes), len(RESIDUES) + 4), np.float32), 0
    is_known = codes < len(RESIDUES)
    rows[is_known, codes[is_known]] = 1
    for peptide, _ in precursors:
        for site, entry in peptide.modifications:
            row = rows[start + min(max(site, 1), len(peptide.sequence)) - 1]
            if (number := entry.unimod_id) != _CARBAMIDOMETHYL:
                row[-4:] += number == _OXIDATION, number == _PHOSPHO, site == 0, (entry.mass or 0) / 100
        start += len(peptide.sequence)
    return rows


def bond_features(precursors: Sequence[Precursor]) -> np.ndarray:
    """A row per bond of all peptides. The factors keep the columns near 1."""
    residues = residue_features(precursors)
    lengths = np.array([len(peptide.sequence) for peptide, _ in precursors])
    starts, owner = lengths.cumsum() - lengths, np.repeat(np.arange(len(lengths)), lengths - 1)
    after = ranges(starts + 1, lengths - 1)  # the residue after each bond
    first, length = starts[owner], lengths[owner]
    end, charge = first + length, np.array([charge for _, charge in precursors])[owner]
    padded = np.vstack([residues, np.zeros_like(residues[:1])])
    around = [
        padded[np.where((after + step >= first) & (after + step < end), after + step, -1)]
        for step in range(-_REACH, _REACH)
    ]
    before = np.vstack([np.zeros(residues.shape[1]), residues.cumsum(axis=0, dtype=float)])
    left, right = before[after] - before[first], before[end] - before[after]
    n_left, n_right, basic = after - first, end - after, (left + right)[:, _BASIC]
    return np.hstack(
        [
            *around,
            *(0.4 * left, 0.4 * right, left[:, _CHARGE_HOLDERS] > 0.5, right[:, _CHARGE_HOLDERS] > 0.5),
            *(0.5 * residues[first], 0.3 * residues[first + 1], residues[end - 1]),
            *(np.eye(_NEAR_END)[np.minimum(size, _NEAR_END) - 1] for size in (n_left, n_right)),
            np.eye(4)[np.minimum(charge, 4) - 1],
            np.column_stack([2 * n_left / length - 1, n_left / 10, n_right / 10, length / 10 - 1.3]),
            np.column_stack([charge - basic.sum(axis=1), charge - basic[:, 0]]),  # the protons that are free to move
        ],
        dtype=np.float32,
    )
