"""Reading what users type: precursors, tolerances, enzymes and modifications."""

import re
from dataclasses import dataclass

from ionrepo.queries.selection.typed_names import without_invisible
from ionrepo.schema.runtime.errors import InputError
from ionrepo.science.chemistry.digestion import ENZYMES, PROTEIN_N_TERM, Placement
from ionrepo.science.chemistry.notation import parse_peptide
from ionrepo.science.chemistry.peptidoforms import Peptidoform
from ionrepo.science.spectra.scans import Tolerance

HIGHEST_CHARGE = 12
_MOST_MISSED_CLEAVAGES = 5


def parse_precursor(typed: str, default_charge: int | None = None) -> tuple[Peptidoform, int]:
    """Return the peptide and the charge of a text like LVNELTEFAK/2, or raise an InputError."""
    typed = without_invisible(typed)
    peptide_text = typed
    charge = default_charge
    with_charge = re.fullmatch(r"(?P<peptide>.*)/\+?(?P<charge>\d+)\+?", peptide_text)
    if with_charge:
        peptide_text = with_charge["peptide"]
        charge = int(with_charge["charge"])
    try:
        peptide = parse_peptide(peptide_text.upper() if peptide_text.isalpha() else peptide_text)
    except ValueError as error:
        raise InputError(f"{typed!r} is not a peptide: {error}.") from None
    if not charge or charge > HIGHEST_CHARGE:
        raise InputError(f"Write the peptide with its charge, from 1 to {HIGHEST_CHARGE}, as in {peptide_text}/2.")
    if len(peptide.sequence) < 2 or not peptide.has_known_masses:
        raise InputError(f"{typed} needs two or more residues, and a known mass and site for each of its parts.")
    return peptide, charge


def parse_tolerance(typed: str) -> Tolerance:
    """Return the tolerance that is written like 20ppm or 0.5Da, or raise an InputError."""
    try:
        return Tolerance.parse(str(typed))
    except ValueError as error:
        raise InputError(f"{error}.") from None


def parse_mass_tolerance(typed: str) -> Tolerance:
    """Return the tolerance of a neutral mass, for which m/z is no unit, or raise an InputError."""
    tolerance = parse_tolerance(typed)
    if tolerance.daltons and not typed.strip().lower().endswith("da"):
        raise InputError("Give the precursor tolerance in ppm, or in Da of the neutral mass.")
    return tolerance


def parse_placements(typed: list[str]) -> tuple[Placement, ...]:
    """Return the modifications that are written like Oxidation@M, each once. The word "none" stands for none."""
    try:
        return tuple(dict.fromkeys(Placement.parse(text) for text in typed if text.lower() != "none"))
    except ValueError as error:
        raise InputError(f"{error}.") from None


@dataclass(frozen=True)
class Cleavage:
    """How a FASTA's proteins become peptides."""

    enzyme: str  # a key of ENZYMES
    missed_cleavages: int
    fixed: tuple[Placement, ...]

    @classmethod
    def parse(cls, enzyme: str, missed_cleavages: int, fixed: list[str]) -> "Cleavage":
        """Return the cleavage that a user's options state, or raise an InputError."""
        enzymes_without_hyphens = {name.replace("-", ""): name for name in ENZYMES}
        known_enzyme = enzymes_without_hyphens.get(enzyme.lower().replace("-", ""))
        if known_enzyme is None:
            raise InputError(f"There is no enzyme {enzyme!r}. The enzymes are {', '.join(ENZYMES)}.")
        if not 0 <= missed_cleavages <= _MOST_MISSED_CLEAVAGES:
            raise InputError(f"Allow from 0 to {_MOST_MISSED_CLEAVAGES} missed cleavages.")
        fixed_placements = parse_placements(fixed)
        sites = [site for placement in fixed_placements for site in placement.site_names]
        has_two_on_a_site = len(set(sites)) < len(sites)
        has_residue_at_terminus = any(placement.terminus and placement.residues for placement in fixed_placements)
        if PROTEIN_N_TERM in sites or has_two_on_a_site or has_residue_at_terminus:
            raise InputError("Fixed modifications go on residues, N-term or C-term, and only one on each.")
        return cls(enzyme=known_enzyme, missed_cleavages=missed_cleavages, fixed=fixed_placements)
