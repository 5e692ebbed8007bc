"""What users type: precursors, tolerances, enzymes and modifications."""

import re
from dataclasses import dataclass

from ionrepo.schema.runtime.errors import InputError
from ionrepo.science.chemistry.digestion import ENZYMES, PROTEIN_N_TERM, Placement
from ionrepo.science.chemistry.peptidoforms import Peptidoform, parse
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
    if len(peptide.sequence) < 2 or not peptide.has_known_masses:
        raise InputError(f"{typed} needs two or more residues, and a known mass and site for each of its parts.")
    return peptide, charge


def tolerance_of(typed: str) -> Tolerance:
    try:
        return Tolerance.parse(str(typed))
    except ValueError as error:
        raise InputError(f"{error}.") from None


def mass_tolerance_of(typed: str) -> Tolerance:
    """Read the tolerance of a neutral mass, for which m/z is no unit."""
    if (tolerance := tolerance_of(typed)).daltons and not typed.strip().lower().endswith("da"):
        raise InputError("Give the precursor tolerance in ppm, or in Da of the neutral mass.")
    return tolerance


def placements(typed: list[str]) -> tuple[Placement, ...]:
    try:
        return tuple(dict.fromkeys(Placement.parse(text) for text in typed if text.lower() != "none"))
    except ValueError as error:
        raise InputError(f"{error}.") from None


@dataclass(frozen=True)
class Cleavage:
    enzyme: str
    missed_cleavages: int
    fixed: tuple[Placement, ...]

    @classmethod
    def of(cls, enzyme: str, missed_cleavages: int, fixed: list[str]) -> "Cleavage":
        names = {name.replace("-", ""): name for name in ENZYMES}
        if (known := names.get(enzyme.lower().replace("-", ""))) is None:
            raise InputError(f"There is no enzyme {enzyme!r}. The enzymes are {', '.join(ENZYMES)}.")
        if not 0 <= missed_cleavages <= 5:
            raise InputError("Allow from 0 to 5 missed cleavages.")
        placed = placements(fixed)
        sites = [site for own in placed for site in own.site_names]
        if (
            PROTEIN_N_TERM in sites
            or len(set(sites)) < len(sites)
            or any(own.terminus and own.residues for own in placed)
        ):
            raise InputError("Fixed modifications go on residues, N-term or C-term, and only one on each.")
        return cls(known, missed_cleavages, placed)
