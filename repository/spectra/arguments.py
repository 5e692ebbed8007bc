"""What users type: precursors and tolerances."""

import math
import re

from ionrepo.schema.errors import InputError
from ionrepo.science.peptidoforms import Peptidoform, parse
from ionrepo.science.spectra.scans import Tolerance

_HIGHEST_CHARGE = 12


def precursor(typed: str, default_charge: int | None = None) -> tuple[Peptidoform, int]:
    found = re.fullmatch(r"(.*)/\+?(\d+)\+?", typed.strip())
    text, charge = (found[1], int(found[2])) if found else (typed.strip(), default_charge)
    try:
        peptide = parse(text.upper() if text.isalpha() else text)
    except ValueError as error:
        raise InputError(f"{typed!r} is not a peptide: {error}.") from None
    if not charge or charge > _HIGHEST_CHARGE:
        raise InputError(f"Write the peptide with its charge, from 1 to {_HIGHEST_CHARGE}, as in {text}/2.")
    if len(peptide.sequence) < 2 or math.isnan(sum(peptide.site_masses())):
        raise InputError(f"{typed} needs two or more residues, and a known mass and site for each of its parts.")
    return peptide, charge


def tolerance_of(typed: str) -> Tolerance:
    try:
        return Tolerance.parse(str(typed))
    except ValueError as error:
        raise InputError(f"{error}.") from None
