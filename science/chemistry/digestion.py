"""Cutting proteins into peptides, and the modifications that those may carry."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ionrepo.science.chemistry.modifications import C_TERM, N_TERM, Modification, identify
from ionrepo.science.chemistry.peptidoforms import Peptidoform
from ionrepo.science.prediction.ladders import RESIDUES

# The residues that it cuts after, before, and never before.
ENZYMES = {
    **{"trypsin/p": ("KR", "", ""), "trypsin": ("KR", "", "P"), "lys-c": ("K", "", ""), "arg-c": ("R", "", "P")},
    **{"glu-c": ("DE", "", "P"), "chymotrypsin": ("FLWY", "", "P"), "asp-n": ("", "D", ""), "lys-n": ("", "K", "")},
}
PROTEIN_N_TERM = "protein-N-term"
_SEPARATOR = "*"  # also a stop within a sequence


@dataclass(frozen=True)
class Placement:
    """A modification and where it may sit."""

    modification: Modification
    terminus: str  # empty for anywhere
    residues: str  # with a terminus, those beside it; empty for any

    @classmethod
    def parse(cls, text: str) -> "Placement":
        """Read a modification and its place, like `Oxidation@M`. Raises ValueError, saying what is wrong."""
        termini = {name.lower(): name for name in (N_TERM, C_TERM, PROTEIN_N_TERM)}
        found = re.fullmatch(rf"(.+)@(?:((?i:{'|'.join(termini)}))(?::([{RESIDUES}]+))?|([{RESIDUES}]+))", text.strip())
        if not found:
            raise ValueError(
                f"Write {text!r} as NAME@WHERE, like Phospho@STY, Acetyl@{PROTEIN_N_TERM} or Gln->pyro-Glu@N-term:Q"
            )
        terminus, residues = termini.get((found[2] or "").lower(), ""), found[3] or found[4] or ""
        modification = identify(found[1], tuple(filter(None, [terminus.removeprefix("protein-"), *residues])))
        if not modification.mass:
            raise ValueError(f"Unimod has no modification {found[1]!r}. A mass such as +15.9949 will do")
        return cls(modification, terminus, residues)

    @property
    def site_names(self) -> list[str]:
        return [self.terminus] if self.terminus else list(self.residues)

    def sites(self, sequence: str) -> list[int]:
        if not self.terminus:
            return [site for site, residue in enumerate(sequence, 1) if residue in self.residues]
        site, residue = (len(sequence) + 1, sequence[-1]) if self.terminus == C_TERM else (0, sequence[0])
        return [site] if residue in (self.residues or residue) else []


def with_fixed(sequence: str, fixed: Sequence[Placement], more: Sequence[tuple[int, Modification]] = ()) -> Peptidoform:
    return Peptidoform.of(
        sequence, [*more, *((site, own.modification) for own in fixed for site in own.sites(sequence))]
    )


@dataclass(frozen=True)
class Digest:
    """Every peptide, once for each place where it lies."""

    text: str  # all proteins in a row
    start: np.ndarray
    length: np.ndarray
    protein: np.ndarray
    is_first: np.ndarray  # in its protein, with or without the initial methionine

    def sequences(self) -> Iterator[str]:
        return (self.text[at : at + size] for at, size in zip(self.start.tolist(), self.length.tolist(), strict=True))


def digest(proteins: Sequence[str], enzyme: str, missed_cleavages: int, shortest: int, longest: int) -> Digest:
    """Cut proteins into peptides with an enzyme. Those with an unknown residue, such as X, are left out."""
    text = _SEPARATOR + _SEPARATOR.join(proteins) + _SEPARATOR
    letters = np.frombuffer(text.encode("ascii"), np.uint8)

    def among(residues: str) -> np.ndarray:
        return np.isin(letters, list(residues.encode()), kind="table") if residues else np.zeros(len(letters), bool)

    (after, before, never), is_gap = map(among, ENZYMES[enzyme]), among(_SEPARATOR)
    cuts = np.flatnonzero((after[:-1] & ~never[1:]) | before[1:] | is_gap[:-1] | is_gap[1:]) + 1
    firsts = np.cumsum([1, *(len(sequence) + 1 for sequence in proteins)])[:-1]
    clipped = firsts[letters[firsts] == ord("M")] + 1
    starts = np.union1d(cuts, clipped)
    following = cuts.searchsorted(starts, "right") + np.arange(missed_cleavages + 1)[:, None]
    start, end = np.broadcast_to(starts, following.shape)[following < len(cuts)], cuts[following[following < len(cuts)]]
    n_unknown = np.concatenate([[0], np.cumsum(~among(RESIDUES + "UO"), dtype=np.int32)])
    is_kept = (end - start >= shortest) & (end - start <= longest) & (n_unknown[start] == n_unknown[end])
    start, end = start[is_kept], end[is_kept]
    is_first = np.isin(start, np.concatenate([firsts, clipped]))
    return Digest(text, start, end - start, firsts.searchsorted(start, "right") - 1, is_first)
