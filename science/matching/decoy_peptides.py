"""Decoys of the peptides in ion maps.

The method is ionrepo's own.

1. Shuffle a peptide's residues, but for the last.
2. Unless the decoy is to keep the peptide's mass, replace one of the shuffled residues by another at random.
3. Shift the peptide's m/z values to fit those residues.
"""

import numpy as np
import pandas as pd

from ionrepo.science.chemistry.fragment_ion_arrays import ladder_mzs
from ionrepo.science.chemistry.masses import residue_masses
from ionrepo.science.matching.detections import DECOY_IDENTITY, MapIons, Probes

_UNKNOWN_RESIDUE_DA = 100  # for decoys, which need only the differences from their targets
_SUBSTITUTES = "ADEFGHLNPQSTVY"
_MIN_MASS_CHANGE_DA = 1.1  # a substitute must move the precursor by more than an isotope


class Decoys:
    """Makes any number of decoys of the precursors in a table of maps. With `keep_mass`, they keep their m/z."""

    def __init__(self, ions: pd.DataFrame, *, keep_mass: bool = False) -> None:
        table = MapIons(ions)
        self._keep_mass = keep_mass
        # An entry per probe.
        self._charge = table.charge
        self._site_masses = np.nan_to_num(table.peptides.site_masses(), nan=_UNKNOWN_RESIDUE_DA)
        # An entry per ion.
        self._probe = table.probe
        self._slot = table.slot
        self._name_code = table.name_code
        self._names = table.names
        self._target_mz = ladder_mzs(self._site_masses, self._probe, self._name_code, self._names)

    def make(self, targets: Probes, count: int, seed: int) -> Probes:
        """Return `count` decoys of each of the table's probes, side by side.

        A decoy keeps its target's time, mobility and patterns. Its m/z are the target's, shifted to fit its residues.
        """
        decoy_masses = decoy_site_masses(self._site_masses, count, seed, keep_mass=self._keep_mass)
        mass_shift = decoy_masses.sum(axis=1) - np.repeat(self._site_masses.sum(axis=1), count)
        precursor_mz = np.repeat(targets.precursor_mz, count, axis=0)
        precursor_mz += (mass_shift / np.repeat(self._charge, count))[:, None]

        # Both are ions x decoys.
        decoy = self._probe[:, None] * count + np.arange(count)
        mz_shift = ladder_mzs(decoy_masses, decoy, self._name_code[:, None], self._names) - self._target_mz[:, None]
        product_mz = np.repeat(targets.product_mz, count, axis=0)
        product_mz[decoy, self._slot[:, None]] += mz_shift[:, :, None]
        return Probes(
            precursor_mz=precursor_mz,
            product_mz=product_mz,
            patterns=np.repeat(targets.patterns, count, axis=0),
            rt_min=np.repeat(targets.rt_min, count),
            mobility=np.repeat(targets.mobility, count),
            identity=np.full(len(precursor_mz), DECOY_IDENTITY),
        )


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
