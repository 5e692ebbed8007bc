"""Deciding what a modification's mass means when it is written without a sign.

To the TPP it is the whole residue's mass, as in C[160]. To FragPipe it is a shift, as in C[57.0215]. Parsing a peptide
settles the masses for which just one reading is a known modification. For the others, precursors' m/z decide here.
"""

import re
from collections import defaultdict
from collections.abc import Mapping
from itertools import product
from typing import NamedTuple

import pyarrow as pa

from ionrepo.science.chemistry.mass_check import LOOSE_DA
from ionrepo.science.chemistry.masses import PROTON
from ionrepo.science.chemistry.modifications import Modification, unsigned_readings
from ionrepo.science.chemistry.notation import parse_peptide
from ionrepo.science.chemistry.peptidoforms import Peptidoform, site_names

UNSIGNED_MASS = r"\[\d+(?:\.\d+)?\]"  # in ProForma

# A reading is a position in the list that `unsigned_readings` returns.
_WHOLE_RESIDUE = 0
_SHIFT = -1
_MAX_TRIED = 6  # different masses in one peptide, as each doubles the combinations
_ROUNDING_DA = 0.5  # of a mass without decimals


class UnsignedMass(NamedTuple):
    """A number on a kind of site. It has the same reading in all peptides."""

    site_name: tuple[str, ...]  # the first that `site_names` gives, if any
    number: str


class UndecidedMassError(Exception):
    """No precursor's m/z proves how an unsigned mass is meant."""

    def __init__(self, number: str) -> None:
        super().__init__(number)
        self.number = number


def proven_readings(rows: pa.Table) -> dict[UnsignedMass, int]:
    """Return the reading of each unsigned mass for which just one makes some of the rows' precursor m/z right."""
    fitting_readings = defaultdict(set)
    columns = (rows[name].to_pylist() for name in ("peptidoform", "charge", "precursor_mz"))
    for proforma, charge, mz in set(zip(*columns, strict=True)):
        if not mz:
            continue
        peptide = parse_peptide(proforma)
        masses = list(_unsigned_masses(peptide).values())
        tolerance_da = LOOSE_DA + _ROUNDING_DA * sum("." not in mass.number for mass in masses)
        tried = sorted(set(masses))[:_MAX_TRIED]
        for combination in product((_WHOLE_RESIDUE, _SHIFT), repeat=len(tried)):
            readings = dict.fromkeys(masses, _WHOLE_RESIDUE) | dict(zip(tried, combination, strict=True))
            if abs(decide_masses(peptide, readings).mass - (mz - PROTON) * charge) <= tolerance_da:
                for mass in tried:
                    fitting_readings[mass].add(readings[mass])
    return {mass: fitting.pop() for mass, fitting in fitting_readings.items() if len(fitting) == 1}


def decide_masses(peptide: Peptidoform, readings: Mapping[UnsignedMass, int]) -> Peptidoform:
    """Return the peptide with its unsigned masses read in these ways. Raise UndecidedMassError if one is lacking."""
    decided = {}
    for (site, written), mass in _unsigned_masses(peptide).items():
        if mass not in readings:
            raise UndecidedMassError(mass.number)
        decided[site, written] = unsigned_readings(written.tag, site_names(peptide.sequence, site))[readings[mass]]
    modifications = [(site, decided.get((site, written), written)) for site, written in peptide.modifications]
    return Peptidoform.canonical(peptide.sequence, modifications)


def _unsigned_masses(peptide: Peptidoform) -> dict[tuple[int, Modification], UnsignedMass]:
    """Return the peptide's unsigned masses, by their site and the modification that is written there."""
    return {
        (site, written): UnsignedMass(site_name=site_names(peptide.sequence, site)[:1], number=written.tag)
        for site, written in peptide.modifications
        if re.fullmatch(UNSIGNED_MASS, f"[{written.tag}]")
    }
