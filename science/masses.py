"""Monoisotopic masses of residues and formulas."""

import re
from functools import cache

PROTON = 1.007276466812
WATER = 18.0105646837
ISOTOPE_STEP = 1.003354835  # 13C - 12C


@cache
def residue_masses() -> dict[str, float]:
    from pyteomics.mass import std_aa_mass

    return {residue: mass for residue, mass in std_aa_mass.items() if len(residue) == 1}


@cache
def formula_mass(formula: str) -> float:
    """The mass of `C2H3NO`, `H-1N-1O` or `[13C6]C-6`. Raises ValueError for anything else."""
    from pyteomics.mass import nist_mass

    atom = r"\[(\d+)([A-Z][a-z]?)(-?\d+)?\]|([A-Z][a-z]?)(-?\d+)?"
    if not re.fullmatch(f"(?:{atom})+", formula):
        raise ValueError(f"{formula!r} is not a formula")
    try:
        return sum(
            nist_mass[labelled or element][int(isotope or 0)][0] * int(labelled_count or count or 1)
            for isotope, labelled, labelled_count, element, count in re.findall(atom, formula)
        )
    except KeyError:
        raise ValueError(f"{formula!r} is not a formula") from None


def mz(neutral_mass: float, charge: int) -> float:
    return neutral_mass / charge + PROTON
