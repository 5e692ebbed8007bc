"""Monoisotopic masses of residues and formulas."""

import re
from functools import cache

PROTON = 1.007276466812
WATER = 18.0105646837
ISOTOPE_STEP = 1.003354835  # 13C - 12C
# As pyteomics has them, which takes half a second to import.
_RESIDUES = {
    **{"A": 71.03711378471, "C": 103.00918478471, "D": 115.02694302383001, "E": 129.04259308796998},
    **{"F": 147.06841391298997, "G": 57.02146372057, "H": 137.05891185845002, "I": 113.08406397713001},
    **{"J": 113.08406397713001, "K": 128.09496301399997, "L": 113.08406397713001, "M": 131.04048491299},
    **{"N": 114.04292744114001, "O": 237.14772686284996, "P": 97.05276384885, "Q": 128.05857750527997},
    **{"R": 156.10111102359997, "S": 87.03202840427001, "T": 101.04767846841, "U": 150.95363508471},
    **{"V": 99.06841391299, "W": 186.07931294985997, "Y": 163.06332853254997},
}
_ELEMENTS = {"H": 1.00782503207, "C": 12.0, "N": 14.0030740048, "O": 15.99491461956, "P": 30.97376163, "S": 31.972071}


def residue_masses() -> dict[str, float]:
    return _RESIDUES


def _atom_mass(element: str, isotope: int) -> float:
    if not isotope and element in _ELEMENTS:
        return _ELEMENTS[element]
    from pyteomics.mass import nist_mass

    return nist_mass[element][isotope][0]


@cache
def formula_mass(formula: str) -> float:
    """The mass of `C2H3NO`, `H-1N-1O` or `[13C6]C-6`. Raises ValueError for anything else."""
    atom = r"\[(\d+)([A-Z][a-z]?)(-?\d+)?\]|([A-Z][a-z]?)(-?\d+)?"
    if not re.fullmatch(f"(?:{atom})+", formula):
        raise ValueError(f"{formula!r} is not a formula")
    try:
        return sum(
            _atom_mass(labelled or element, int(isotope or 0)) * int(labelled_count or count or 1)
            for isotope, labelled, labelled_count, element, count in re.findall(atom, formula)
        )
    except KeyError:
        raise ValueError(f"{formula!r} is not a formula") from None


def mz(neutral_mass: float, charge: int) -> float:
    return neutral_mass / charge + PROTON
