"""Many peptidoforms at once, as arrays: what `Peptidoform` says of one, without an object for each."""

import re
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ionrepo.science.chemistry.fragment_ion_arrays import ion_columns
from ionrepo.science.chemistry.masses import PROTON, WATER, residue_masses
from ionrepo.science.chemistry.modifications import Modification, unimod
from ionrepo.science.chemistry.peptidoforms import DIMETHYL, UNLOCALIZED, is_fixed, is_isotope_label


class PeptideTable:
    """Built from canonical ProForma strings. Every array has an entry per string, unless it says otherwise."""

    def __init__(self, proforma: pa.Array) -> None:
        self.proforma = proforma = proforma.cast(pa.string())
        text, bounds = _bytes_of(proforma)
        opens, closes = np.flatnonzero(text == ord("[")), np.flatnonzero(text == ord("]"))
        edges = np.zeros(len(text) + 1, np.int8)
        edges[opens], edges[closes] = 1, -1
        is_residue = (np.cumsum(edges[:-1], dtype=np.int8) == 0) & (text >= ord("A")) & (text <= ord("Z"))
        before = np.concatenate([[0], np.cumsum(is_residue, dtype=np.int32)]).astype(np.int32)
        self._residues, self._start = text[is_residue], before[bounds]
        self.length = np.diff(self._start)
        self.sequence = pa.StringArray.from_buffers(len(self), pa.py_buffer(self._start), pa.py_buffer(self._residues))

        # An entry per modification.
        self._owner = np.searchsorted(bounds, opens, "right") - 1
        self._site = before[opens] - self._start[self._owner]
        self._site += (self._site > 0) & (text[opens - 1] == ord("-"))
        unplaced_end = pc.find_substring(proforma, "]?").to_numpy()[self._owner]
        self._site[opens - bounds[self._owner] < unplaced_end] = UNLOCALIZED
        cuts = pa.py_buffer(np.append(np.column_stack([opens + 1, closes]), len(text)).astype(np.int32))
        tags = pa.StringArray.from_buffers(2 * len(opens), cuts, pa.py_buffer(text))[::2].dictionary_encode()
        self._tag, self._entries = tags.indices.to_numpy(), list(map(_entry, tags.dictionary.to_pylist()))

    def __reduce__(self) -> tuple[type, tuple[pa.Array]]:
        return PeptideTable, (self.proforma,)  # the rest is large, and quickly made again

    def __len__(self) -> int:
        return len(self.proforma)

    @cached_property
    def mass(self) -> np.ndarray:
        """Neutral and monoisotopic; NaN with an unknown residue or modification."""
        owner = np.repeat(np.arange(len(self)), self.length)
        residues = np.bincount(owner, _residue_masses()[self._residues], len(self))
        return residues + WATER + np.bincount(self._owner, self._shifts, len(self))

    def site_masses(self) -> np.ndarray:
        """A row for each peptide, as `Peptidoform.site_masses` gives it, and then zeros."""
        found = np.zeros((len(self), self.length.max(initial=0)))
        is_residue = np.arange(found.shape[1]) < self.length[:, None]
        found[is_residue] = self._site_masses
        return found

    def ion_mzs(self, peptide: np.ndarray, ion: np.ndarray, names: list[str]) -> np.ndarray:
        """Theoretical, for these peptides' ions, which are positions in `names`. NaN where a mass is not known."""
        ordinal, is_prefix, offset, charge = (own[ion] for own in ion_columns(names))
        return (self.part_masses(peptide, ordinal, is_prefix) + offset) / charge + PROTON

    def part_masses(self, peptide: np.ndarray, n_residues: np.ndarray, is_prefix: np.ndarray) -> np.ndarray:
        """The mass of the first or last residues of these peptides, modified. NaN where that is not known."""
        first, end = self._part(peptide, n_residues, is_prefix)
        masses, unknowns = self._running_masses
        found = masses[end] - masses[first]
        return np.where(unknowns[end] == unknowns[first], found, np.nan) if unknowns[-1] else found

    def part_counts(
        self, letter: str, peptide: np.ndarray, n_residues: np.ndarray, is_prefix: np.ndarray
    ) -> np.ndarray:
        """How many unmodified residues of a kind the same parts hold."""
        first, end = self._part(peptide, n_residues, is_prefix)
        running = self._running_free(letter)
        return running[end] - running[first]

    def free_counts(self, letter: str) -> np.ndarray:
        """How many residues of a kind are unmodified; `n` stands for the N-terminus."""
        if letter == "n":
            return 1 - self._has(self._site == 0)
        return np.diff(self._running_free(letter)[self._start])

    @cached_property
    def has_variable_modification(self) -> np.ndarray:
        is_on_cysteine = self._is_on_residue & (self._residues[self._place] == ord("C"))
        is_dimethyl = np.array([entry.unimod_id == DIMETHYL for entry in self._entries], bool)[self._tag]
        is_dimethylated = self._has(is_dimethyl & (self._site == 0))[self._owner]
        fixed = np.array([is_fixed(e, bool(k & 1), bool(k & 2)) for e in self._entries for k in range(4)], bool)
        return self._has(~fixed[4 * self._tag + is_on_cysteine + 2 * is_dimethylated])

    def labels(self) -> tuple[np.ndarray, np.ndarray]:
        """Each peptide's first isotope label: the code of its residue (0 for a tag, or without a site), and its mass.

        The mass is NaN for a peptide without one.
        """
        own = np.flatnonzero(np.array(list(map(is_isotope_label, self._entries)), bool)[self._tag])[::-1]
        is_tag = np.array([not entry.name.startswith("Label:") for entry in self._entries], bool)[self._tag]
        residue, mass = np.zeros(len(self), int), np.full(len(self), np.nan)
        residue[self._owner[own]] = (self._residues[self._place] * (self._is_on_residue & ~is_tag))[own]
        mass[self._owner[own]] = self._shifts[own]
        return residue, mass

    def has_unimod(self, number: int) -> np.ndarray:
        return self._has(np.array([entry.unimod_id == number for entry in self._entries], bool)[self._tag])

    def unknown_modifications(self) -> dict[str, np.ndarray]:
        """By the name of each modification without a mass: which peptides have it."""
        return {e.tag: self._has(self._tag == code) for code, e in enumerate(self._entries) if e.mass is None}

    def _has(self, is_wanted: np.ndarray) -> np.ndarray:
        return np.bincount(self._owner[is_wanted], minlength=len(self)) > 0

    def _part(
        self, peptide: np.ndarray, n_residues: np.ndarray, is_prefix: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        first = self._start[peptide + ~is_prefix] - n_residues * ~is_prefix
        return first, first + n_residues

    @cached_property
    def _shifts(self) -> np.ndarray:
        return np.array([entry.mass for entry in self._entries], float)[self._tag]

    @cached_property
    def _is_on_residue(self) -> np.ndarray:
        return (self._site > 0) & (self._site <= self.length[self._owner])

    @cached_property
    def _place(self) -> np.ndarray:
        """Each modification's residue among all; a terminus counts with the residue beside it."""
        return self._start[self._owner] + np.clip(self._site, 1, self.length[self._owner]) - 1

    @cached_property
    def _site_masses(self) -> np.ndarray:
        masses = _residue_masses()[self._residues] + np.bincount(self._place, self._shifts, len(self._residues))
        return np.where(np.repeat(self._has(self._site == UNLOCALIZED), self.length), np.nan, masses)

    @cached_property
    def _running_masses(self) -> tuple[np.ndarray, np.ndarray]:
        is_unknown = np.isnan(masses := self._site_masses)
        return np.append(0, np.cumsum(np.where(is_unknown, 0, masses))), np.append(
            0, np.cumsum(is_unknown, dtype=np.int32)
        )

    def _running_free(self, letter: str) -> np.ndarray:
        is_free = self._residues == ord(letter)
        is_free[self._place[self._is_on_residue]] = False
        return np.append(0, np.cumsum(is_free))


def _bytes_of(texts: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    """All bytes in a row, and where each text starts and the last ends."""
    if not len(texts):
        return np.zeros(0, np.uint8), np.zeros(1, np.int32)
    _, offsets, data = texts.buffers()
    bounds = np.frombuffer(offsets, np.int32)[texts.offset : texts.offset + len(texts) + 1]
    return np.frombuffer(data, np.uint8)[bounds[0] : bounds[-1]], bounds - bounds[0]


def _entry(tag: str) -> Modification:
    if found := re.fullmatch(r"UNIMOD:(\d+)", tag):
        return unimod(int(found[1]))
    return Modification(tag, float(tag) if re.fullmatch(r"[+-]\d+(\.\d+)?", tag) else None)


def _residue_masses() -> np.ndarray:
    masses = np.full(256, np.nan)
    masses[list(map(ord, residue_masses()))] = list(residue_masses().values())
    return masses
