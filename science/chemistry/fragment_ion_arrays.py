"""Many fragment ions at once. Apart from `ions`, which the `ionmap` command uses without NumPy."""

import numpy as np

from ionrepo.science.chemistry.fragment_ions import Ion, parse_ion
from ionrepo.science.chemistry.masses import PROTON, WATER
from ionrepo.science.chemistry.peptidoforms import Peptidoform


def ion_columns(names: list[str]) -> list[np.ndarray]:
    """Each ion's ordinal, whether it counts from the N-terminus, its offset and its charge; last, those of no ion."""
    ions = [*map(parse_ion, names), Ion("b", 0)]
    columns = zip(*((own.ordinal, own.series in "abc", own.offset, own.charge) for own in ions), strict=True)
    return list(map(np.array, columns, (np.int16, bool, float, np.int8)))


def backbone_ions(peptide: Peptidoform, highest_charge: int) -> tuple[list[str], np.ndarray]:
    """The names and m/z of the b and y ions short of the whole peptide, simplest charge first."""
    masses = np.array(peptide.site_masses())
    neutral = np.concatenate([np.cumsum(masses[::-1])[:-1] + WATER, np.cumsum(masses)[:-1]])
    charges = range(1, highest_charge + 1)
    names = [Ion(series, n, charge).name for charge in charges for series in "yb" for n in range(1, len(masses))]
    return names, np.concatenate([neutral / charge + PROTON for charge in charges])


def ladder_mzs(site_masses: np.ndarray, peptide: np.ndarray, ion: np.ndarray, names: list[str]) -> np.ndarray:
    """`ion_mzs` to the last digit, for rows of masses that end in zeros. `ion` holds positions in `names`."""
    ordinal, is_prefix, offset, charge = (own[ion] for own in ion_columns(names))
    sums, length = np.pad(np.cumsum(site_masses, axis=1), ((0, 0), (1, 0))), np.count_nonzero(site_masses, axis=1)
    ordinal = np.minimum(ordinal, length[peptide])
    part = sums[peptide, np.where(is_prefix, ordinal, length[peptide] - ordinal)]
    return (np.where(is_prefix, part, sums[peptide, -1] - part) + offset) / charge + PROTON
