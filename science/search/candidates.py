"""The peptides that a search tries, sorted by mass.

Only unmodified targets are held. Variable modifications are placed, and decoys made, while a spectrum is scored, so
memory does not grow with either. A decoy is its target with all residues but the first and last reversed.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from numba import njit

from ionrepo.science.chemistry.digestion import PROTEIN_N_TERM, Digest, Placement, with_fixed
from ionrepo.science.chemistry.masses import WATER, formula_mass, residue_masses
from ionrepo.science.chemistry.modifications import C_TERM, N_TERM, Modification
from ionrepo.science.chemistry.peptidoforms import Peptidoform, parse

LONGEST = 50
MOST_VARIABLE = 3
INNER, PROTEIN_START, KNOWN = range(3)  # where a peptide comes from; KNOWN is the repository
ANYWHERE, AT_N_TERM, AT_PROTEIN_START, AT_C_TERM = range(4)
_PLACES = {"": ANYWHERE, N_TERM: AT_N_TERM, PROTEIN_N_TERM: AT_PROTEIN_START, C_TERM: AT_C_TERM}
_LOSSES = {(21, "S"): "H3PO4", (21, "T"): "H3PO4", (35, "M"): "CH4OS"}
_LETTERS = 128  # the codes from here on stand for the repository's residues, modifications included


class Index(NamedTuple):
    codes: np.ndarray  # all sequences in a row
    code_mass: np.ndarray
    code_loss: np.ndarray  # that its modification may lose, or 0
    loses_water: np.ndarray
    loses_ammonia: np.ndarray
    start: np.ndarray  # per peptide
    length: np.ndarray
    mass: np.ndarray
    origin: np.ndarray
    terminal_mass: np.ndarray  # of the fixed modifications on a FASTA peptide's two ends
    variable_mass: np.ndarray
    variable_place: np.ndarray
    variable_fits: np.ndarray  # by modification and code
    variable_loss: np.ndarray
    combinations: np.ndarray  # of variable modifications, a row each, filled up with -1


@dataclass(frozen=True)
class Candidates:
    index: Index
    known: dict[int, str]  # by start: the repository's peptidoform
    fixed: tuple[Placement, ...]
    variable: tuple[Placement, ...]

    def peptide(self, number: int, combination: int, sites: Sequence[int]) -> Peptidoform:
        start, length = int(self.index.start[number]), int(self.index.length[number])
        if start in self.known:
            return parse(self.known[start])
        chosen = zip(self.index.combinations[combination].tolist(), sites, strict=True)
        placed = [(site, self.variable[which].modification) for which, site in chosen if which >= 0]
        return with_fixed(
            self.index.codes[start : start + length].astype(np.uint8).tobytes().decode(), self.fixed, placed
        )


def decoy_of(peptide: Peptidoform) -> Peptidoform:
    text, n = peptide.sequence, len(peptide.sequence)
    moved = ((n + 1 - site if 1 < site < n else site, entry) for site, entry in peptide.modifications)
    return Peptidoform.of(text[0] + text[-2:0:-1] + text[-1], moved)


def build(
    cut: Digest, known: Sequence[str], fixed: tuple[Placement, ...], variable: tuple[Placement, ...], most_variable: int
) -> Candidates:
    """Index the peptides to search by mass. `known` are peptidoforms of known masses, and are not modified further."""
    letters = [chr(code) for code in range(_LETTERS)]
    on_residue = {residue: own.modification for own in fixed if not own.terminus for residue in own.residues}
    residues = [  # by code: its letter, mass and loss
        (letter, residue_masses().get(letter, 0) + (getattr(own, "mass", 0) or 0), _loss(own, letter))
        for letter, own in ((letter, on_residue.get(letter)) for letter in letters)
    ]
    new_codes, added, starts = dict[tuple[str, float, float], int](), list[int](), []
    for peptide in map(parse, known):
        starts.append(len(cut.text) + len(added))
        losses = [0.0] * (len(peptide.sequence) + 2)
        for site, entry in peptide.modifications:
            losses[site] = _loss(entry, f" {peptide.sequence} "[site])
        sites = zip(peptide.sequence, peptide.site_masses(), losses[1:-1], strict=True)
        added += [new_codes.setdefault(site, _LETTERS + len(new_codes)) for site in sites]
    letter_of, code_mass, code_loss = map(np.array, zip(*residues, *new_codes, strict=True))
    codes = np.concatenate([np.frombuffer(cut.text.encode(), np.uint8), np.array(added, np.uint16)])
    terminal = np.array(
        [sum(own.modification.mass or 0 for own in fixed if own.terminus == end) for end in (N_TERM, C_TERM)], float
    )
    start = np.concatenate([cut.start, starts]).astype(np.int64)
    length = np.concatenate([cut.length, np.diff([*starts, len(codes)])]).astype(np.int64)
    mass, key = _masses_and_keys(codes, code_mass, start, length)
    origin = np.concatenate([cut.is_first, np.full(len(known), KNOWN)]).astype(np.uint8)
    mass += WATER + terminal.sum() * (origin != KNOWN)
    # Of a FASTA's equal peptides one is kept: if any starts a protein, that one.
    first = np.argsort(~cut.is_first, kind="stable")
    kept = np.concatenate([first[np.unique(key[first], return_index=True)[1]], np.arange(len(first), len(start))])
    kept = kept[np.argsort(mass[kept], kind="stable")]
    combinations = [
        [*own, *[-1] * (MOST_VARIABLE - size)]
        for size in range(most_variable + 1)
        for own in combinations_with_replacement(range(len(variable)), size)
    ]
    index = Index(
        *(codes, code_mass, code_loss, np.isin(letter_of, list("STDE")), np.isin(letter_of, list("KNQR"))),
        *(start[kept], length[kept], mass[kept], origin[kept], terminal),
        np.array([own.modification.mass for own in variable], float),
        np.array([_PLACES[own.terminus] for own in variable], np.int64),
        np.array([[letter in (own.residues or letter) for letter in letters] for own in variable], bool).reshape(
            -1, _LETTERS
        ),
        np.array([[_loss(own.modification, letter) for letter in letters] for own in variable], float).reshape(
            -1, _LETTERS
        ),
        np.array(combinations, np.int64),
    )
    return Candidates(index, dict(zip(starts, known, strict=True)), fixed, variable)


def _loss(modification: Modification | None, residue: str) -> float:
    formula = _LOSSES.get((modification.unimod_id or 0, residue)) if modification else None
    return formula_mass(formula) if formula else 0.0


@njit(cache=True)
def _masses_and_keys(
    codes: np.ndarray, code_mass: np.ndarray, start: np.ndarray, length: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each peptide's mass, and a key to tell it by: a hash of its residues' masses, so that I equals L."""
    mass, key = np.zeros(len(start)), np.zeros(len(start), np.int64)
    for number in range(len(start)):
        for at in range(start[number], start[number] + length[number]):
            mass[number] += code_mass[codes[at]]
            key[number] = (key[number] ^ int(code_mass[codes[at]] * 1000)) * 6364136223846793005 + 1
    return mass, key
