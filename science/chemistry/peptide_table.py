"""Many peptidoforms at once, as arrays: what `Peptidoform` says of one, without an object for each.

All peptides' residues lie end to end in one array, and all their modifications in others. A sum over a part of a
peptide is then the difference of two entries in a running sum.
"""

import re
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ionrepo.science.chemistry import unimod_ids as ids
from ionrepo.science.chemistry.fragment_ion_arrays import ion_columns
from ionrepo.science.chemistry.masses import PROTON, WATER, residue_masses
from ionrepo.science.chemistry.modifications import Modification, unimod
from ionrepo.science.chemistry.peptidoforms import UNLOCALIZED, is_fixed, is_isotope_label


class Parts(NamedTuple):
    """The first or the last residues of some peptides, as a fragment holds them. An entry per part."""

    peptide: np.ndarray  # its position in the table
    n_residues: np.ndarray
    is_prefix: np.ndarray  # it is the first residues

    def take(self, positions: np.ndarray) -> "Parts":
        """Return the parts at these positions."""
        return Parts._make(column[positions] for column in self)


class Labels(NamedTuple):
    """Each peptide's first isotope label."""

    residue: np.ndarray  # the ASCII code of the labelled residue; 0 for a tag, without a site, or without a label
    mass: np.ndarray  # its shift; NaN without a label


class _RunningMasses(NamedTuple):
    """Entry k is about the first k residues of the whole table."""

    known_mass: np.ndarray
    n_unknown: np.ndarray


class PeptideTable:
    """Peptides, built from canonical ProForma strings. The public arrays have an entry per string."""

    def __init__(self, proforma: pa.Array) -> None:
        self.proforma = proforma.cast(pa.string())
        text, text_bounds = _concatenated_bytes(self.proforma)
        opening = np.flatnonzero(text == ord("["))
        closing = np.flatnonzero(text == ord("]"))
        is_residue = _is_outside_brackets(text, opening, closing) & (text >= ord("A")) & (text <= ord("Z"))
        n_residues_before = np.concatenate([[0], np.cumsum(is_residue, dtype=np.int32)]).astype(np.int32)

        self._residues = text[is_residue]  # ASCII codes
        self._bounds = n_residues_before[text_bounds]  # where each peptide's residues start, and the last one's end
        self.length = np.diff(self._bounds)
        self.sequence = pa.StringArray.from_buffers(len(self), pa.py_buffer(self._bounds), pa.py_buffer(self._residues))

        # The arrays named `_mod_...` have an entry per modification. Sites are numbered as in `peptidoforms`.
        self._mod_peptide = np.searchsorted(text_bounds, opening, "right") - 1
        self._mod_site = n_residues_before[opening] - self._bounds[self._mod_peptide]
        is_c_terminal = (self._mod_site > 0) & (text[opening - 1] == ord("-"))
        self._mod_site[is_c_terminal] += 1
        end_of_unlocalized = pc.find_substring(self.proforma, "]?").to_numpy()[self._mod_peptide]
        self._mod_site[opening - text_bounds[self._mod_peptide] < end_of_unlocalized] = UNLOCALIZED

        tags = _texts_in_brackets(text, opening, closing).dictionary_encode()
        self._entries = [_entry_of_tag(tag) for tag in tags.dictionary.to_pylist()]  # the distinct modifications
        self._mod_entry = tags.indices.to_numpy()

    def __reduce__(self) -> tuple[type, tuple[pa.Array]]:
        return PeptideTable, (self.proforma,)  # the rest is large, and quickly made again

    def __len__(self) -> int:
        return len(self.proforma)

    @cached_property
    def mass(self) -> np.ndarray:
        """Each peptide's neutral monoisotopic mass; NaN with an unknown residue or modification."""
        peptide_of_residue = np.repeat(np.arange(len(self)), self.length)
        of_residues = np.bincount(peptide_of_residue, _masses_by_ascii_code()[self._residues], len(self))
        return of_residues + WATER + np.bincount(self._mod_peptide, self._mod_shift, len(self))

    def site_masses(self) -> np.ndarray:
        """Return peptides x residues: each row as `Peptidoform.site_masses` gives it, padded with zeros."""
        masses = np.zeros((len(self), self.length.max(initial=0)))
        is_residue = np.arange(masses.shape[1]) < self.length[:, None]
        masses[is_residue] = self._modified_residue_masses
        return masses

    def ion_mzs(self, peptide: np.ndarray, ion: np.ndarray, names: list[str]) -> np.ndarray:
        """Return the theoretical m/z of some fragments; NaN where a mass is not known.

        For each fragment, `peptide` holds a position in the table, and `ion` one in `names`.
        """
        ions = ion_columns(names).take(ion)
        parts = Parts(peptide=peptide, n_residues=ions.ordinal, is_prefix=ions.is_prefix)
        return (self.part_masses(parts) + ions.offset) / ions.charge + PROTON

    def part_masses(self, parts: Parts) -> np.ndarray:
        """Return the mass of each part's residues with their modifications; NaN where that is not known."""
        start, end = self._residue_ranges(parts)
        known_mass, n_unknown = self._running_masses
        masses = known_mass[end] - known_mass[start]
        if not n_unknown[-1]:
            return masses
        return np.where(n_unknown[end] == n_unknown[start], masses, np.nan)

    def free_counts_in_parts(self, letter: str, parts: Parts) -> np.ndarray:
        """Return how many unmodified residues of one kind each part holds."""
        start, end = self._residue_ranges(parts)
        running_count = self._running_free_count(letter)
        return running_count[end] - running_count[start]

    def free_counts(self, letter: str) -> np.ndarray:
        """Return how many unmodified residues of one kind each peptide holds. `n` stands for the N-terminus."""
        if letter == "n":
            return 1 - self._has_any(self._mod_site == 0)
        return np.diff(self._running_free_count(letter)[self._bounds])

    @cached_property
    def has_variable_modification(self) -> np.ndarray:
        """Whether each peptide has a modification that is not a fixed one, in the sense of `is_fixed`."""
        is_on_cysteine = self._mod_is_on_residue & (self._residues[self._mod_residue] == ord("C"))
        is_n_terminal_dimethyl = self._mod_is_unimod(ids.DIMETHYL) & (self._mod_site == 0)
        is_dimethylated = self._has_any(is_n_terminal_dimethyl)[self._mod_peptide]
        # `is_fixed` is asked once for each distinct modification and circumstance.
        answers = [
            is_fixed(entry, is_on_cysteine=on_cysteine, is_dimethylated=dimethylated)
            for entry in self._entries
            for on_cysteine in (False, True)
            for dimethylated in (False, True)
        ]
        fixed_table = np.array(answers, bool).reshape(-1, 2, 2)
        return self._has_any(~fixed_table[self._mod_entry, is_on_cysteine.astype(int), is_dimethylated.astype(int)])

    def labels(self) -> Labels:
        """Return the residue and the mass of each peptide's first isotope label."""
        is_label = self._per_modification([is_isotope_label(entry) for entry in self._entries])
        is_silac = self._per_modification([entry.name.startswith("Label:") for entry in self._entries])
        labelled_residue = np.where(is_silac & self._mod_is_on_residue, self._residues[self._mod_residue], 0)
        last_to_first = np.flatnonzero(is_label)[::-1]  # so that a peptide's first label is the last to be assigned
        peptide = self._mod_peptide[last_to_first]
        labels = Labels(residue=np.zeros(len(self), int), mass=np.full(len(self), np.nan))
        labels.residue[peptide] = labelled_residue[last_to_first]
        labels.mass[peptide] = self._mod_shift[last_to_first]
        return labels

    def has_unimod(self, number: int) -> np.ndarray:
        """Return whether each peptide has this entry of Unimod."""
        return self._has_any(self._mod_is_unimod(number))

    def unknown_modifications(self) -> dict[str, np.ndarray]:
        """Return, by the name of each modification without a mass, whether each peptide has it."""
        return {
            entry.tag: self._has_any(self._mod_entry == position)
            for position, entry in enumerate(self._entries)
            if entry.mass is None
        }

    def _has_any(self, is_wanted: np.ndarray) -> np.ndarray:
        """Return whether each peptide has one of the modifications that `is_wanted` marks."""
        return np.bincount(self._mod_peptide[is_wanted], minlength=len(self)) > 0

    def _per_modification(self, per_entry: list[bool]) -> np.ndarray:
        return np.array(per_entry, bool)[self._mod_entry]

    def _mod_is_unimod(self, number: int) -> np.ndarray:
        return self._per_modification([entry.unimod_id == number for entry in self._entries])

    @cached_property
    def _mod_shift(self) -> np.ndarray:
        return np.array([entry.mass for entry in self._entries], float)[self._mod_entry]  # None becomes NaN

    @cached_property
    def _mod_is_on_residue(self) -> np.ndarray:
        return (self._mod_site > 0) & (self._mod_site <= self.length[self._mod_peptide])

    @cached_property
    def _mod_residue(self) -> np.ndarray:
        """Each modification's position in `_residues`. A terminus counts with the residue beside it."""
        nearest_residue = np.clip(self._mod_site, 1, self.length[self._mod_peptide])
        return self._bounds[self._mod_peptide] + nearest_residue - 1

    def _residue_ranges(self, parts: Parts) -> tuple[np.ndarray, np.ndarray]:
        """Return where each part starts and ends in `_residues`."""
        # A prefix starts at its peptide's bound. A suffix starts its own length before the next peptide's bound.
        is_suffix = ~parts.is_prefix
        start = self._bounds[parts.peptide + is_suffix] - parts.n_residues * is_suffix
        return start, start + parts.n_residues

    @cached_property
    def _modified_residue_masses(self) -> np.ndarray:
        """The mass of each of `_residues` with its modifications; NaN throughout a peptide with an unlocalized one."""
        masses = _masses_by_ascii_code()[self._residues]
        masses += np.bincount(self._mod_residue, self._mod_shift, len(self._residues))
        has_unlocalized = self._has_any(self._mod_site == UNLOCALIZED)
        return np.where(np.repeat(has_unlocalized, self.length), np.nan, masses)

    @cached_property
    def _running_masses(self) -> _RunningMasses:
        is_unknown = np.isnan(self._modified_residue_masses)
        return _RunningMasses(
            known_mass=np.append(0, np.cumsum(np.where(is_unknown, 0, self._modified_residue_masses))),
            n_unknown=np.append(0, np.cumsum(is_unknown, dtype=np.int32)),
        )

    def _running_free_count(self, letter: str) -> np.ndarray:
        """Return, as entry k, how many of the table's first k residues are of this kind and unmodified."""
        is_free = self._residues == ord(letter)
        is_free[self._mod_residue[self._mod_is_on_residue]] = False
        return np.append(0, np.cumsum(is_free))


def _concatenated_bytes(texts: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    """Return all the texts' bytes end to end, without a copy, and where each text starts and the last one ends."""
    if not len(texts):
        return np.zeros(0, np.uint8), np.zeros(1, np.int32)
    _, offsets, data = texts.buffers()
    bounds = np.frombuffer(offsets, np.int32)[texts.offset : texts.offset + len(texts) + 1]
    return np.frombuffer(data, np.uint8)[bounds[0] : bounds[-1]], bounds - bounds[0]


def _is_outside_brackets(text: np.ndarray, opening: np.ndarray, closing: np.ndarray) -> np.ndarray:
    depth_change = np.zeros(len(text), np.int8)
    depth_change[opening] = 1
    depth_change[closing] = -1
    return np.cumsum(depth_change, dtype=np.int8) == 0


def _texts_in_brackets(text: np.ndarray, opening: np.ndarray, closing: np.ndarray) -> pa.Array:
    """Return what each pair of brackets holds. The bytes are cut at every bracket, and every other piece is taken."""
    cuts = np.append(np.column_stack([opening + 1, closing]), len(text)).astype(np.int32)
    return pa.StringArray.from_buffers(2 * len(opening), pa.py_buffer(cuts), pa.py_buffer(text))[::2]


def _entry_of_tag(tag: str) -> Modification:
    """Return the modification that a canonical tag stands for: a Unimod entry, a mass shift, or an unknown one."""
    identifier = re.fullmatch(r"UNIMOD:(\d+)", tag)
    if identifier:
        return unimod(int(identifier[1]))
    is_shift = re.fullmatch(r"[+-]\d+(\.\d+)?", tag)
    return Modification(tag=tag, mass=float(tag) if is_shift else None)


def _masses_by_ascii_code() -> np.ndarray:
    masses = np.full(256, np.nan)
    masses[list(map(ord, residue_masses()))] = list(residue_masses().values())
    return masses
