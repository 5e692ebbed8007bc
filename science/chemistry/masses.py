"""Monoisotopic masses of residues and formulas, in daltons."""

import re
from functools import cache

PROTON = 1.007276466812
WATER = 18.0105646837
ISOTOPE_STEP = 1.003354835  # 13C - 12C
STANDARD_RESIDUES = "ACDEFGHIKLMNPQRSTVWY"

# Both tables are pyteomics' to the last digit. Importing it takes half a second.
_RESIDUE_MASSES = {
    "A": 71.03711378471,
    "C": 103.00918478471,
    "D": 115.02694302383001,
    "E": 129.04259308796998,
    "F": 147.06841391298997,
    "G": 57.02146372057,
    "H": 137.05891185845002,
    "I": 113.08406397713001,
    "J": 113.08406397713001,
    "K": 128.09496301399997,
    "L": 113.08406397713001,
    "M": 131.04048491299,
    "N": 114.04292744114001,
    "O": 237.14772686284996,
    "P": 97.05276384885,
    "Q": 128.05857750527997,
    "R": 156.10111102359997,
    "S": 87.03202840427001,
    "T": 101.04767846841,
    "U": 150.95363508471,
    "V": 99.06841391299,
    "W": 186.07931294985997,
    "Y": 163.06332853254997,
}
_ELEMENT_MASSES = {
    "H": 1.00782503207,
    "C": 12.0,
    "N": 14.0030740048,
    "O": 15.99491461956,
    "P": 30.97376163,
    "S": 31.972071,
}

# One kind of atom in a formula: an isotope like [13C6], or an element like H-1.
_ATOM = r"\[(\d+)([A-Z][a-z]?)(-?\d+)?\]|([A-Z][a-z]?)(-?\d+)?"


def residue_masses() -> dict[str, float]:
    """Return each residue's mass by its letter. The dictionary is shared, and must not be changed."""
    return _RESIDUE_MASSES


@cache
def formula_mass(formula: str) -> float:
    """Return the mass of a formula like `C2H3NO`, `H-1N-1O` or `[13C6]C-6`. Raise ValueError for anything else."""
    if not re.fullmatch(f"(?:{_ATOM})+", formula):
        raise ValueError(f"{formula!r} is not a formula")
    try:
        return sum(
            _atom_mass(isotope_element or element, int(mass_number or 0)) * int(isotope_count or count or 1)
            for mass_number, isotope_element, isotope_count, element, count in re.findall(_ATOM, formula)
        )
    except KeyError:
        raise ValueError(f"{formula!r} is not a formula") from None


def _atom_mass(element: str, mass_number: int) -> float:
    """Return the mass of one isotope, or for mass number 0 the monoisotopic mass. Raise KeyError if there is none."""
    if not mass_number and element in _ELEMENT_MASSES:
        return _ELEMENT_MASSES[element]
    from pyteomics.mass import nist_mass

    return nist_mass[element][mass_number][0]


def mz(neutral_mass: float, charge: int) -> float:
    """Return the m/z of a neutral mass that has taken up `charge` protons."""
    return neutral_mass / charge + PROTON


def rounding_tolerance(decimals: int, at_least: float) -> float:
    """Return how far a mass that is written with so many decimals may be from the true one."""
    return max(0.51 * 10.0**-decimals, at_least)  # just over half of the last digit
