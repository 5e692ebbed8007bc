"""Decoys of peptides, as rows of residue masses.

The method is ionrepo's own.

1. Shuffle a peptide's residues, but for the last.
2. Unless the decoy is to keep the peptide's mass, replace one of the shuffled residues by another at random.
"""

import numpy as np

from ionrepo.science.chemistry.masses import residue_masses

_SUBSTITUTES = "ADEFGHLNPQSTVY"
_MIN_MASS_CHANGE_DA = 1.1  # a substitute must move the precursor by more than an isotope


def decoy_site_masses(site_masses: np.ndarray, count: int, seed: int, *, keep_mass: bool) -> np.ndarray:
    """Return `count` decoys of each peptide, in neighbouring rows. A row is residue masses, padded with zeros."""
    random = np.random.default_rng(seed)
    decoys = np.repeat(site_masses, count, axis=0)
    n_movable = np.maximum(np.count_nonzero(decoys, axis=1) - 1, 1)
    for length in np.unique(n_movable).tolist():
        has_length = n_movable == length
        decoys[has_length, :length] = random.permuted(decoys[has_length, :length], axis=1)
    if keep_mass:
        return decoys

    row = np.arange(len(decoys))
    site = random.integers(n_movable)
    choice = random.integers(len(_SUBSTITUTES), size=len(decoys))
    substitute_masses = np.array([residue_masses()[residue] for residue in _SUBSTITUTES])
    is_too_alike = np.abs(substitute_masses[choice] - decoys[row, site]) < _MIN_MASS_CHANGE_DA
    choice[is_too_alike] += 1  # the next in the list, and after the last the first
    decoys[row, site] = substitute_masses[choice % len(_SUBSTITUTES)]
    return decoys
