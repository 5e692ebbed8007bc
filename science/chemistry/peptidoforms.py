"""Modified peptides, each with one canonical ProForma string. `notation` reads them from text.

1. Move a modification at the peptide's end to the terminus or to the residue, whichever Unimod allows.
2. Write the modifications in the order of their sites, as in `[UNIMOD:1]-AM[UNIMOD:35]K`.

A *site* is a number: 0 is the N-terminus, 1 to n are the residues, n + 1 is the C-terminus, and -1 is unlocalized.
"""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

from ionrepo.science.chemistry import unimod_ids as ids
from ionrepo.science.chemistry.masses import WATER, residue_masses
from ionrepo.science.chemistry.modifications import C_TERM, N_TERM, Modification

MAX_LENGTH = 250  # residues
UNLOCALIZED = -1

_ALKYLATIONS = {
    ids.CARBAMIDOMETHYL,
    ids.CARBOXYMETHYL,
    ids.METHYLTHIO,
    ids.N_ETHYLMALEIMIDE,
    ids.PROPIONAMIDE,
    ids.PYRIDYLETHYL,
}
_LABELLING_TAGS = {
    ids.DIMETHYL_2H4,
    ids.DIMETHYL_2H4_13C2,
    ids.DIMETHYL_2H6_13C2,
    ids.ITRAQ_4PLEX,
    ids.ITRAQ_4PLEX_114,
    ids.ITRAQ_4PLEX_115,
    ids.ITRAQ_8PLEX,
    ids.ITRAQ_8PLEX_13C6_15N2,
    ids.MTRAQ,
    ids.MTRAQ_13C3_15N1,
    ids.MTRAQ_13C6_15N2,
    ids.TMT,
    ids.TMT_2PLEX,
    ids.TMT_6PLEX,
    ids.TMT_PRO,
    ids.TMT_PRO_ZERO,
}
CHANNEL_MARK = re.compile(r"(SILAC|mTRAQ|Dimethyl)(-\w-\w+)?", re.IGNORECASE)  # as DIA-NN's users name them


@dataclass(frozen=True)
class Peptidoform:
    """A peptide's sequence with its modifications, which are pairs of a site and what sits there."""

    sequence: str
    modifications: tuple[tuple[int, Modification], ...] = ()

    @classmethod
    def canonical(cls, sequence: str, modifications: Iterable[tuple[int, Modification]]) -> "Peptidoform":
        """Return the peptidoform with each modification on its canonical site, and in canonical order."""
        placed = [(_canonical_site(sequence, site, entry), entry) for site, entry in modifications]
        placed.sort(key=lambda pair: (pair[0], pair[1].tag))
        return cls(sequence, tuple(placed))

    @cached_property
    def proforma(self) -> str:
        """The canonical ProForma string, such as `[UNIMOD:1]-AM[UNIMOD:35]K`."""
        if not self.modifications:
            return self.sequence
        brackets: dict[int, str] = {}
        for site, entry in self.modifications:
            brackets[site] = f"{brackets.get(site, '')}[{entry.tag}]"
        text = "".join(residue + brackets.get(site, "") for site, residue in enumerate(self.sequence, 1))
        if 0 in brackets:
            text = f"{brackets[0]}-{text}"
        if UNLOCALIZED in brackets:
            text = f"{brackets[UNLOCALIZED]}?{text}"
        c_terminus = len(self.sequence) + 1
        if c_terminus in brackets:
            text = f"{text}-{brackets[c_terminus]}"
        return text

    @cached_property
    def mass(self) -> float:
        """The neutral monoisotopic mass; NaN with an unknown residue or modification."""
        masses = residue_masses()
        of_residues = sum(masses.get(residue, math.nan) for residue in self.sequence)
        return of_residues + WATER + sum(_shift(entry) for _, entry in self.modifications)

    def site_masses(self) -> list[float]:
        """Return each residue's mass with its modifications. The termini count with the residues beside them.

        A mass that is not known is NaN, and with an unlocalized modification all are.
        """
        masses = [residue_masses().get(residue, math.nan) for residue in self.sequence]
        for site, entry in self.modifications:
            if site == UNLOCALIZED:
                return [math.nan] * len(masses)
            nearest_residue = min(max(site, 1), len(masses))
            masses[nearest_residue - 1] += _shift(entry)
        return masses

    @property
    def has_known_masses(self) -> bool:
        """Whether the mass of every residue and modification is known, and the site of every modification."""
        return not math.isnan(sum(self.site_masses()))

    @property
    def has_variable_modification(self) -> bool:
        """Whether any modification is not a fixed one, in the sense of `is_fixed`."""
        return bool(self.variable_modifications)

    @cached_property
    def variable_modifications(self) -> tuple[tuple[int, Modification], ...]:
        """The modifications that are not fixed ones, in the sense of `is_fixed`."""
        variable = []
        is_dimethylated = any(site == 0 and entry.unimod_id == ids.DIMETHYL for site, entry in self.modifications)
        for site, entry in self.modifications:
            is_on_cysteine = site > 0 and self.sequence[site - 1 : site] == "C"
            if not is_fixed(entry, is_on_cysteine=is_on_cysteine, is_dimethylated=is_dimethylated):
                variable.append((site, entry))
        return tuple(variable)

    def without_labels(self) -> "Peptidoform":
        """Return the peptide without its isotope labels and labelling tags, as it is in every channel."""
        kept = [
            (site, entry)
            for site, entry in self.modifications
            if (site, entry) in self.variable_modifications or entry.unimod_id in _ALKYLATIONS
        ]
        return Peptidoform(self.sequence, tuple(kept))

    def free_sites(self, residues: str) -> list[int]:
        """Return the unmodified sites that hold one of these residues. `n` stands for the N-terminus."""
        taken = {site for site, _ in self.modifications}
        return [site for site, letter in enumerate("n" + self.sequence) if letter in residues and site not in taken]


def is_fixed(entry: Modification, *, is_on_cysteine: bool, is_dimethylated: bool) -> bool:
    """Return whether a modification is an alkylation of cysteine, a labelling tag or an isotope label.

    `is_dimethylated` says that the peptide's N-terminus is, which shows that its dimethyl groups are tags.
    """
    return (
        (entry.unimod_id in _ALKYLATIONS and is_on_cysteine)
        or entry.unimod_id in _LABELLING_TAGS
        or (entry.unimod_id == ids.DIMETHYL and is_dimethylated)
        or entry.name.startswith("Label:")
        or bool(CHANNEL_MARK.fullmatch(entry.tag))
    )


def is_isotope_label(entry: Modification) -> bool:
    """Return whether a modification holds heavy isotopes: a SILAC label, or a heavy dimethyl or mTRAQ tag."""
    return entry.name.startswith(("Label:", "Dimethyl:", "mTRAQ:"))


def site_names(sequence: str, site: int) -> tuple[str, ...]:
    """Return the residues and termini on which a modification may sit that is written at this site.

    The first is the site as written, which is `?` if it is unlocalized.
    """
    if site == UNLOCALIZED:
        return ("?", *sorted(set(sequence)))
    if site == 0:
        return (N_TERM, sequence[0])
    if site == len(sequence) + 1:
        return (C_TERM, sequence[-1])
    names = [sequence[site - 1]]
    if site == 1:
        names.append(N_TERM)
    if site == len(sequence):
        names.append(C_TERM)
    return tuple(names)


def _shift(entry: Modification) -> float:
    return math.nan if entry.mass is None else entry.mass


def _canonical_site(sequence: str, site: int, entry: Modification) -> int:
    """Return a modification's site. At a peptide's end, tools disagree between the terminus and the residue."""
    length = len(sequence)
    for terminus, terminus_site, residue_site in ((N_TERM, 0, 1), (C_TERM, length + 1, length)):
        residue = sequence[residue_site - 1]
        if site == terminus_site and terminus not in entry.sites and residue in entry.sites:
            return residue_site  # such as pyro-glutamate
        if site == residue_site and _belongs_on_terminus(entry, terminus, residue):
            return terminus_site  # such as Skyline's N-terminal acetyl
    return site


def _belongs_on_terminus(entry: Modification, terminus: str, residue: str) -> bool:
    """Return whether a modification that is written on a peptide's first or last residue is the terminus's."""
    if terminus not in entry.sites or (terminus == N_TERM and residue == "K"):  # lysine has an amine of its own
        return False
    is_usual_only_on_terminus = terminus in entry.usual_sites and residue not in entry.usual_sites
    return residue not in entry.sites or is_usual_only_on_terminus
