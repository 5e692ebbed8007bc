"""Cutting proteins into peptides, and the modifications that those may carry.

1. Join all proteins into one text, with a separator between them, so that one pass over an array cuts them all.
2. Cut where the enzyme does, and at every separator.
3. A peptide starts at a cut, or after a protein's initial methionine. It ends at the next cut, or at a later one for
   each missed cleavage.
4. Keep the peptides of the wanted lengths that hold no unknown residue.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ionrepo.science.chemistry.masses import STANDARD_RESIDUES
from ionrepo.science.chemistry.modifications import C_TERM, N_TERM, Modification, identify
from ionrepo.science.chemistry.peptidoforms import Peptidoform


class Enzyme(NamedTuple):
    """The residues beside which an enzyme cuts."""

    after: str = ""
    before: str = ""
    never_before: str = ""


ENZYMES = {
    "trypsin/p": Enzyme(after="KR"),
    "trypsin": Enzyme(after="KR", never_before="P"),
    "lys-c": Enzyme(after="K"),
    "arg-c": Enzyme(after="R", never_before="P"),
    "glu-c": Enzyme(after="DE", never_before="P"),
    "chymotrypsin": Enzyme(after="FLWY", never_before="P"),
    "asp-n": Enzyme(before="D"),
    "lys-n": Enzyme(before="K"),
}
PROTEIN_N_TERM = "protein-N-term"

_SEPARATOR = "*"  # also a stop within a sequence
_KNOWN_RESIDUES = STANDARD_RESIDUES + "UO"
_TERMINI = {name.lower(): name for name in (N_TERM, C_TERM, PROTEIN_N_TERM)}
_PLACEMENT = re.compile(
    r"(?P<name>.+)@(?:"
    rf"(?P<terminus>(?i:{'|'.join(_TERMINI)}))(?::(?P<beside_terminus>[{STANDARD_RESIDUES}]+))?"
    rf"|(?P<residues>[{STANDARD_RESIDUES}]+))"
)


@dataclass(frozen=True)
class Placement:
    """A modification and where it may sit."""

    modification: Modification
    terminus: str  # empty for anywhere
    residues: str  # with a terminus, those that may be beside it; empty for any

    @classmethod
    def parse(cls, text: str) -> "Placement":
        """Return the placement that is written like `Oxidation@M`. Raise ValueError, saying what is wrong."""
        match = _PLACEMENT.fullmatch(text.strip())
        if not match:
            raise ValueError(
                f"Write {text!r} as NAME@WHERE, like Phospho@STY, Acetyl@{PROTEIN_N_TERM} or Gln->pyro-Glu@N-term:Q"
            )
        terminus = _TERMINI.get((match["terminus"] or "").lower(), "")
        residues = match["beside_terminus"] or match["residues"] or ""
        sites = tuple(residues)
        if terminus:
            sites = (terminus.removeprefix("protein-"), *sites)
        modification = identify(match["name"], sites)
        if not modification.mass:
            raise ValueError(f"Unimod has no modification {match['name']!r}. A mass such as +15.9949 will do")
        return cls(modification=modification, terminus=terminus, residues=residues)

    @property
    def site_names(self) -> list[str]:
        """The terminus that it takes, or else the residues."""
        return [self.terminus] if self.terminus else list(self.residues)

    def sites(self, sequence: str) -> list[int]:
        """Return the sites of a peptide at which it may sit, numbered as in `peptidoforms`."""
        if not self.terminus:
            return [site for site, residue in enumerate(sequence, 1) if residue in self.residues]
        is_c_terminal = self.terminus == C_TERM
        end_residue = sequence[-1] if is_c_terminal else sequence[0]
        if self.residues and end_residue not in self.residues:
            return []
        return [len(sequence) + 1] if is_c_terminal else [0]


def with_fixed(sequence: str, fixed: Sequence[Placement], more: Sequence[tuple[int, Modification]] = ()) -> Peptidoform:
    """Return the peptide with these fixed modifications on all their sites, and with `more` at the given sites."""
    placed = [(site, placement.modification) for placement in fixed for site in placement.sites(sequence)]
    return Peptidoform.canonical(sequence, [*more, *placed])


@dataclass(frozen=True)
class Digest:
    """The peptides of some proteins. The arrays have an entry for each place where a peptide lies."""

    text: str  # all proteins end to end, with separators
    start: np.ndarray  # in `text`
    length: np.ndarray
    protein: np.ndarray  # its position among the proteins
    is_first: np.ndarray  # in its protein, with or without the initial methionine

    def sequences(self) -> Iterator[str]:
        """Return an iterator over the peptides' sequences."""
        spans = zip(self.start.tolist(), self.length.tolist(), strict=True)
        return (self.text[start : start + length] for start, length in spans)


def digest(proteins: Sequence[str], enzyme: str, missed_cleavages: int, shortest: int, longest: int) -> Digest:
    """Return the peptides that an enzyme cuts out of these proteins, but none with an unknown residue such as X."""
    text = _SEPARATOR + _SEPARATOR.join(proteins) + _SEPARATOR
    letters = np.frombuffer(text.encode("ascii"), np.uint8)
    protein_starts = np.cumsum([1] + [len(sequence) + 1 for sequence in proteins])[:-1]
    after_methionine = protein_starts[letters[protein_starts] == ord("M")] + 1
    cuts = _cuts(letters, ENZYMES[enzyme])
    start, end = _spans(np.union1d(cuts, after_methionine), cuts, missed_cleavages)

    n_unknown_before = np.concatenate([[0], np.cumsum(~_is_among(letters, _KNOWN_RESIDUES), dtype=np.int32)])
    is_kept = (end - start >= shortest) & (end - start <= longest) & (n_unknown_before[start] == n_unknown_before[end])
    start = start[is_kept]
    return Digest(
        text=text,
        start=start,
        length=end[is_kept] - start,
        protein=protein_starts.searchsorted(start, "right") - 1,
        is_first=np.isin(start, np.concatenate([protein_starts, after_methionine])),
    )


def _cuts(letters: np.ndarray, enzyme: Enzyme) -> np.ndarray:
    """Return the position of each letter that comes right after a cut."""
    # These have an entry per bond: [:-1] is the letter before it, and [1:] the letter after it.
    is_cut = _is_among(letters, enzyme.after)[:-1] & ~_is_among(letters, enzyme.never_before)[1:]
    is_cut |= _is_among(letters, enzyme.before)[1:]
    is_separator = _is_among(letters, _SEPARATOR)
    is_cut |= is_separator[:-1] | is_separator[1:]
    return np.flatnonzero(is_cut) + 1


def _spans(starts: np.ndarray, cuts: np.ndarray, missed_cleavages: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the start and the end of every peptide, in the order of their number of missed cleavages."""
    closing_cut = cuts.searchsorted(starts, "right") + np.arange(missed_cleavages + 1)[:, None]
    exists = closing_cut < len(cuts)
    return np.broadcast_to(starts, closing_cut.shape)[exists], cuts[closing_cut[exists]]


def _is_among(letters: np.ndarray, residues: str) -> np.ndarray:
    if not residues:
        return np.zeros(len(letters), bool)
    return np.isin(letters, list(residues.encode()), kind="table")
