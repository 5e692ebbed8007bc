"""The peptides that a search tries, in an index sorted by mass (Cox et al., J. Proteome Res. 2011).

1. Write all sequences end to end as codes, each of which stands for a residue with its fixed modification.
2. Keep one of each set of FASTA peptides that have the same residue masses, so I equals L.
3. Add the repository's peptidoforms as they are.
4. Sort the peptides by mass.

Only targets without variable modifications are held. Those are placed, and decoys made, while a spectrum is scored, so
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
from ionrepo.science.chemistry.notation import parse_peptide
from ionrepo.science.chemistry.peptidoforms import Peptidoform

LONGEST = 50  # residues
MOST_VARIABLE = 3  # modifications on a peptide
NO_MODIFICATION = -1  # fills up a combination of fewer
HASH_MULTIPLIER = 6364136223846793005

# Where a peptide comes from.
FROM_PROTEIN_INSIDE = 0
FROM_PROTEIN_START = 1
FROM_REPOSITORY = 2

# Where a variable modification may sit.
ANYWHERE = 0
AT_N_TERM = 1
AT_PROTEIN_START = 2
AT_C_TERM = 3
_PLACE_OF_TERMINUS = {"": ANYWHERE, N_TERM: AT_N_TERM, PROTEIN_N_TERM: AT_PROTEIN_START, C_TERM: AT_C_TERM}

_NEUTRAL_LOSSES = {(21, "S"): "H3PO4", (21, "T"): "H3PO4", (35, "M"): "CH4OS"}  # by Unimod id and residue
_LOSE_WATER = list("STDE")
_LOSE_AMMONIA = list("KNQR")
# A FASTA residue's code is its letter's in ASCII. Higher codes stand for the repository's residues, as modified.
_LETTERS = [chr(code) for code in range(128)]


class Index(NamedTuple):
    """The candidates as plain arrays, for the compiled loop."""

    codes: np.ndarray  # all sequences end to end

    # By code.
    code_mass: np.ndarray
    code_loss: np.ndarray  # the mass that its modification may lose, or 0
    loses_water: np.ndarray
    loses_ammonia: np.ndarray

    # By peptide, in order of mass.
    start: np.ndarray  # in `codes`
    length: np.ndarray
    mass: np.ndarray  # neutral, without variable modifications
    origin: np.ndarray  # FROM_PROTEIN_INSIDE and so on

    terminal_mass: np.ndarray  # of the fixed modifications on a FASTA peptide's N-terminus and C-terminus

    # By variable modification.
    variable_mass: np.ndarray
    variable_place: np.ndarray  # ANYWHERE and so on
    variable_fits: np.ndarray  # modifications x codes: whether it may sit on that residue
    variable_loss: np.ndarray  # modifications x codes: the mass that it may lose there

    combinations: np.ndarray  # a row for each choice of variable modifications, filled up with NO_MODIFICATION


@dataclass(frozen=True)
class Candidates:
    """The index, with what it takes to name a candidate of it."""

    index: Index
    known_by_start: dict[int, str]  # the repository's peptidoforms
    fixed: tuple[Placement, ...]
    variable: tuple[Placement, ...]

    def peptide(self, number: int, combination: int, sites: Sequence[int]) -> Peptidoform:
        """Return the index's peptide of this number, with a combination's variable modifications on these sites."""
        start = int(self.index.start[number])
        if start in self.known_by_start:
            return parse_peptide(self.known_by_start[start])
        codes = self.index.codes[start : start + int(self.index.length[number])]
        sequence = codes.astype(np.uint8).tobytes().decode()
        placed = [
            (site, self.variable[modification].modification)
            for modification, site in zip(self.index.combinations[combination].tolist(), sites, strict=True)
            if modification != NO_MODIFICATION
        ]
        return with_fixed(sequence, self.fixed, placed)


def decoy_of(target: Peptidoform) -> Peptidoform:
    """Return the target reversed between its first and last residue. Modifications move with their residues."""
    length = len(target.sequence)
    sequence = target.sequence[0] + target.sequence[-2:0:-1] + target.sequence[-1]
    modifications = (
        (length + 1 - site if 1 < site < length else site, modification) for site, modification in target.modifications
    )
    return Peptidoform.canonical(sequence, modifications)


class _Residue(NamedTuple):
    """What a code stands for."""

    letter: str
    mass: float
    loss: float


def index_candidates(
    digested: Digest,
    known: Sequence[str],
    *,
    fixed: tuple[Placement, ...],
    variable: tuple[Placement, ...],
    most_variable: int,
) -> Candidates:
    """Return the candidates of a search. `known` are peptidoforms of known masses, and are not modified further."""
    known_codes, known_lengths, known_residues = _encode_known(known)
    residues = _fasta_residues(fixed) + known_residues
    letters = np.array([residue.letter for residue in residues])
    code_mass = np.array([residue.mass for residue in residues])
    terminal_mass = np.array([_fixed_mass_at(N_TERM, fixed), _fixed_mass_at(C_TERM, fixed)], float)

    # The FASTA's peptides come first, and then the known ones.
    codes = np.concatenate([np.frombuffer(digested.text.encode(), np.uint8), known_codes])
    known_starts = len(digested.text) + known_lengths.cumsum() - known_lengths
    start = np.concatenate([digested.start, known_starts]).astype(np.int64)
    length = np.concatenate([digested.length, known_lengths]).astype(np.int64)
    fasta_origin = np.where(digested.is_first, np.uint8(FROM_PROTEIN_START), np.uint8(FROM_PROTEIN_INSIDE))
    origin = np.concatenate([fasta_origin, np.full(len(known), FROM_REPOSITORY, np.uint8)])
    mass, hashes = _masses_and_hashes(codes, code_mass, start, length)
    mass += WATER + terminal_mass.sum() * (origin != FROM_REPOSITORY)

    # Of a FASTA's equal peptides one is kept: if any starts a protein, that one.
    protein_starts_first = np.argsort(~digested.is_first, kind="stable")
    distinct = protein_starts_first[np.unique(hashes[protein_starts_first], return_index=True)[1]]
    indexed = np.concatenate([distinct, np.arange(len(digested.start), len(start))])
    indexed = indexed[np.argsort(mass[indexed], kind="stable")]

    fits = [[not placement.residues or letter in placement.residues for letter in _LETTERS] for placement in variable]
    losses = [[_neutral_loss(placement.modification, letter) for letter in _LETTERS] for placement in variable]
    index = Index(
        codes=codes,
        code_mass=code_mass,
        code_loss=np.array([residue.loss for residue in residues]),
        loses_water=np.isin(letters, _LOSE_WATER),
        loses_ammonia=np.isin(letters, _LOSE_AMMONIA),
        start=start[indexed],
        length=length[indexed],
        mass=mass[indexed],
        origin=origin[indexed],
        terminal_mass=terminal_mass,
        variable_mass=np.array([placement.modification.mass for placement in variable], float),
        variable_place=np.array([_PLACE_OF_TERMINUS[placement.terminus] for placement in variable], np.int64),
        variable_fits=np.array(fits, bool).reshape(-1, len(_LETTERS)),
        variable_loss=np.array(losses, float).reshape(-1, len(_LETTERS)),
        combinations=_combinations(len(variable), most_variable),
    )
    known_by_start = dict(zip(known_starts.tolist(), known, strict=True))
    return Candidates(index=index, known_by_start=known_by_start, fixed=fixed, variable=variable)


def _fasta_residues(fixed: Sequence[Placement]) -> list[_Residue]:
    """Return what each letter's code stands for, under these fixed modifications."""
    on_residues = [placement for placement in fixed if not placement.terminus]
    modification_of = {letter: placement.modification for placement in on_residues for letter in placement.residues}
    residues = []
    for letter in _LETTERS:
        mass = residue_masses().get(letter, 0)
        loss = 0.0
        if letter in modification_of:
            mass += modification_of[letter].mass or 0
            loss = _neutral_loss(modification_of[letter], letter)
        residues.append(_Residue(letter=letter, mass=mass, loss=loss))
    return residues


class _Encoded(NamedTuple):
    codes: np.ndarray  # of all the peptides, end to end
    lengths: np.ndarray
    residues: list[_Residue]  # what the codes after the letters' stand for


def _encode_known(peptidoforms: Sequence[str]) -> _Encoded:
    """Return the peptidoforms as codes, with a new code for each residue as it is modified."""
    code_of_residue: dict[tuple[str, float, float], int] = {}
    codes = []
    lengths = []
    for peptide in map(parse_peptide, peptidoforms):
        length = len(peptide.sequence)
        losses = [0.0] * length
        for site, modification in peptide.modifications:
            if 1 <= site <= length:
                losses[site - 1] = _neutral_loss(modification, peptide.sequence[site - 1])
        for residue in zip(peptide.sequence, peptide.site_masses(), losses, strict=True):
            codes.append(code_of_residue.setdefault(residue, len(_LETTERS) + len(code_of_residue)))
        lengths.append(length)
    return _Encoded(
        codes=np.array(codes, np.uint16),
        lengths=np.array(lengths, np.int64),
        residues=[_Residue(*residue) for residue in code_of_residue],
    )


def _fixed_mass_at(terminus: str, fixed: Sequence[Placement]) -> float:
    return sum(placement.modification.mass or 0 for placement in fixed if placement.terminus == terminus)


def _neutral_loss(modification: Modification, letter: str) -> float:
    """Return the mass that a modification on this residue may lose, or 0."""
    formula = _NEUTRAL_LOSSES.get((modification.unimod_id or 0, letter))
    return formula_mass(formula) if formula else 0.0


def _combinations(n_variable: int, most_on_a_peptide: int) -> np.ndarray:
    """Return a row for each choice of variable modifications, with repeats. The first row chooses none."""
    rows = []
    for size in range(most_on_a_peptide + 1):
        filler = [NO_MODIFICATION] * (MOST_VARIABLE - size)
        rows += [[*chosen, *filler] for chosen in combinations_with_replacement(range(n_variable), size)]
    return np.array(rows, np.int64)


@njit(cache=True)
def _masses_and_hashes(
    codes: np.ndarray, code_mass: np.ndarray, start: np.ndarray, length: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the sum of each peptide's residue masses, and a hash of those masses, for which I equals L."""
    mass = np.zeros(len(start))
    hashes = np.zeros(len(start), np.int64)
    for peptide in range(len(start)):
        for position in range(start[peptide], start[peptide] + length[peptide]):
            residue_mass = code_mass[codes[position]]
            mass[peptide] += residue_mass
            hashes[peptide] = (hashes[peptide] ^ int(residue_mass * 1000)) * HASH_MULTIPLIER + 1
    return mass, hashes
