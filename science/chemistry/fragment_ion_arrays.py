"""Many fragment ions at once, as arrays. `fragment_ions` has the single ones, and needs no NumPy."""

from typing import NamedTuple

import numpy as np

from ionrepo.science.chemistry.fragment_ions import PREFIX_SERIES, Ion, parse_ion
from ionrepo.science.chemistry.masses import PROTON, WATER
from ionrepo.science.chemistry.peptidoforms import Peptidoform

_NO_ION = Ion(series="b", ordinal=0)


class IonColumns(NamedTuple):
    """The fields of some `Ion`s, with an entry per ion."""

    ordinal: np.ndarray
    is_prefix: np.ndarray  # it counts its residues from the N-terminus
    offset: np.ndarray
    charge: np.ndarray

    def take(self, positions: np.ndarray) -> "IonColumns":
        """Return the ions at these positions."""
        return IonColumns._make(column[positions] for column in self)


def ion_columns(names: list[str]) -> IonColumns:
    """Return the ions with these names, and after them one without residues, which the position -1 then picks."""
    ions = [*map(parse_ion, names), _NO_ION]
    return IonColumns(
        ordinal=np.array([ion.ordinal for ion in ions], np.int16),
        is_prefix=np.array([ion.series in PREFIX_SERIES for ion in ions], bool),
        offset=np.array([ion.offset for ion in ions], float),
        charge=np.array([ion.charge for ion in ions], np.int8),
    )


def backbone_ions(peptide: Peptidoform, highest_charge: int) -> tuple[list[str], np.ndarray]:
    """Return the names and m/z of the y and b ions that are shorter than the peptide, the lowest charge first."""
    masses = np.array(peptide.site_masses())
    y_masses = np.cumsum(masses[::-1])[:-1] + WATER
    b_masses = np.cumsum(masses)[:-1]
    neutral_masses = np.concatenate([y_masses, b_masses])
    charges = range(1, highest_charge + 1)
    ordinals = range(1, len(masses))
    names = [Ion(series, ordinal, charge).name for charge in charges for series in "yb" for ordinal in ordinals]
    return names, np.concatenate([neutral_masses / charge + PROTON for charge in charges])


def ladder_mzs(site_masses: np.ndarray, peptide: np.ndarray, ion: np.ndarray, names: list[str]) -> np.ndarray:
    """Return the theoretical m/z of many peptides' ions, equal to `ion_mzs` to the last digit.

    `site_masses` is peptides x residues, padded with zeros. For each wanted ion, `peptide` holds a row of it, and `ion`
    a position in `names`. The two are broadcast, and the result has their shape.
    """
    ions = ion_columns(names).take(ion)
    prefix_masses = np.pad(np.cumsum(site_masses, axis=1), ((0, 0), (1, 0)))  # column k: of the first k residues
    length = np.count_nonzero(site_masses, axis=1)
    ordinal = np.minimum(ions.ordinal, length[peptide])
    before_cleavage = prefix_masses[peptide, np.where(ions.is_prefix, ordinal, length[peptide] - ordinal)]
    residue_mass = np.where(ions.is_prefix, before_cleavage, prefix_masses[peptide, -1] - before_cleavage)
    return (residue_mass + ions.offset) / ions.charge + PROTON
