"""Naming the peaks of many identified spectra at once, by their m/z alone. The method is ionrepo's own.

1. The candidates are the b and y ions, at charges up to the precursor's. Of a doubly charged precursor, a doubly
   charged b ion is left out where a singly charged one has the same m/z, as b4^2 and b2 of SYSYVCK have.
2. A peak is named only if exactly one candidate is within 20 ppm, and only the strongest peak gets an ion's name.
3. Where a spectrum's m/z were computed rather than measured, all its matches are within 0.5 ppm. That is then the
   tolerance, and a peak that no plain ion fits may be one that lost water, ammonia or phosphoric acid.
4. A spectrum is inexact, as an ion trap's is, if under a third of what fits within 0.4 Da also fits within 20 ppm.
   Peaks count by the square root of their intensity here.

So that one binary search serves all spectra, they lie side by side on one axis: a peak's `position` is its spectrum's
number times `_SPECTRUM_SPAN`, plus its m/z.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ionrepo.science.chemistry.fragment_ions import Ion, loss_mass
from ionrepo.science.chemistry.masses import PROTON, WATER
from ionrepo.science.chemistry.peptidoforms import MAX_LENGTH, Peptidoform

_MEASURED_TOLERANCE = 20e-6  # as a share of the m/z
_COMPUTED_TOLERANCE = 0.5e-6
_ION_TRAP_TOLERANCE_DA = 0.4
_LEAST_EXACT_SHARE = 1 / 3  # at an ion trap's accuracy, about a tenth of the ions fall within 20 ppm
_SAME_MASS_DA = 1e-4
_HIGHEST_CHARGE = 4
_NO_LOSS = ""
_LOSSES = (_NO_LOSS, "-H2O", "-NH3", "-H3PO4")
_PHOSPHO_UNIMOD_ID = 21
_SPECTRUM_SPAN = 2.0**16
# An ion's code is its flat index in an array of this shape, whose axes are loss, charge, is y, and ordinal.
_CODE_SHAPE = (len(_LOSSES), _HIGHEST_CHARGE + 1, 2, MAX_LENGTH + 1)
_UNNAMED = -1


@dataclass(frozen=True)
class PeakNames:
    """The names of many spectra's peaks."""

    names: list[str]  # each once
    ion: np.ndarray  # per peak, a position in `names`, or -1
    is_inexact: np.ndarray  # per spectrum: its ions are there, but mostly beyond the tolerance


def name_peaks(
    peptides: Sequence[Peptidoform], charge: np.ndarray, counts: np.ndarray, mz: np.ndarray, intensity: np.ndarray
) -> PeakNames:
    """Return the names of the spectra's peaks, and which spectra are too inexact to be named.

    `peptides`, `charge` and `counts` have an entry per spectrum. `mz` and `intensity` hold all the peaks end to end,
    and `counts` says how many each spectrum has.
    """
    spectrum = np.repeat(np.arange(len(peptides)), counts)
    mz = np.clip(np.nan_to_num(mz), 0, _SPECTRUM_SPAN - 10)  # so that no peak reaches into the next spectrum
    position = spectrum * _SPECTRUM_SPAN + mz
    fragments = _Fragments(peptides, charge)

    def sum_per_spectrum(values: np.ndarray) -> np.ndarray:
        return np.bincount(spectrum, values, len(peptides))

    plain_ions = fragments.candidates(np.ones(len(peptides), bool), losses=[_NO_LOSS])
    is_near = plain_ions.near(position, mz * _MEASURED_TOLERANCE).n_candidates > 0
    is_exact = plain_ions.near(position, mz * _COMPUTED_TOLERANCE).n_candidates > 0
    is_computed = (sum_per_spectrum(is_near & ~is_exact) == 0)[spectrum]
    code = plain_ions.near(position, mz * np.where(is_computed, _COMPUTED_TOLERANCE, _MEASURED_TOLERANCE)).code

    may_be_loss = is_computed & ~is_near
    loss_ions = fragments.candidates(sum_per_spectrum(may_be_loss) > 0, losses=_LOSSES[1:])
    code[may_be_loss] = loss_ions.near(position[may_be_loss], mz[may_be_loss] * _COMPUTED_TOLERANCE).code
    code = _strongest_only(code, spectrum, intensity)

    rough_code = _strongest_only(plain_ions.near(position, _ION_TRAP_TOLERANCE_DA).code, spectrum, intensity)
    rough_weight = np.sqrt(np.nan_to_num(intensity)) * (rough_code != _UNNAMED)
    is_inexact = sum_per_spectrum(rough_weight * is_near) < _LEAST_EXACT_SHARE * sum_per_spectrum(rough_weight)

    is_named = code != _UNNAMED
    used_codes = np.unique(code[is_named])
    return PeakNames(
        names=_ion_names(used_codes),
        ion=np.where(is_named, np.searchsorted(used_codes, code), _UNNAMED),
        is_inexact=is_inexact,
    )


def _ion_names(codes: np.ndarray) -> list[str]:
    columns = [column.tolist() for column in np.unravel_index(codes, _CODE_SHAPE)]
    return [
        Ion("y" if is_y else "b", ordinal, charge, _LOSSES[loss]).name
        for loss, charge, is_y, ordinal in zip(*columns, strict=True)
    ]


def _strongest_only(code: np.ndarray, spectrum: np.ndarray, intensity: np.ndarray) -> np.ndarray:
    """Return the peaks' ion codes, with each ion of a spectrum left only on the strongest peak that has it."""
    named = np.flatnonzero(code != _UNNAMED)
    strongest_first = named[np.argsort(-intensity[named], kind="stable")]
    ion_in_spectrum = spectrum[strongest_first] * np.prod(_CODE_SHAPE) + code[strongest_first]
    winners = strongest_first[np.unique(ion_in_spectrum, return_index=True)[1]]
    remaining = np.full(len(code), _UNNAMED)
    remaining[winners] = code[winners]
    return remaining


class _Fits(NamedTuple):
    """An entry per peak."""

    n_candidates: np.ndarray
    code: np.ndarray  # of the only candidate that fits; `_UNNAMED` where there are none or several


@dataclass(frozen=True)
class _Candidates:
    """The ions that the spectra may hold."""

    position: np.ndarray  # ascending
    code: np.ndarray

    def near(self, position: np.ndarray, tolerance_mz: np.ndarray | float) -> _Fits:
        """Return what fits the peaks at these positions."""
        first = np.searchsorted(self.position, position - tolerance_mz)
        n_candidates = np.searchsorted(self.position, position + tolerance_mz) - first
        first_code = np.append(self.code, _UNNAMED)[first]  # a peak may lie beyond the last candidate
        return _Fits(n_candidates, np.where(n_candidates == 1, first_code, _UNNAMED))


class _Fragments:
    """The neutral fragments of all peptides whose masses are known: the b ions of all bonds, and then the y ions."""

    def __init__(self, peptides: Sequence[Peptidoform], charge: np.ndarray) -> None:
        # All peptides' residues lie end to end. A bond is named by the residue after it.
        residue_mass = np.array([mass for peptide in peptides for mass in peptide.site_masses()], float)
        length = np.array([len(peptide.sequence) for peptide in peptides], int)
        end = np.cumsum(length)
        start = end - length
        peptide_of_residue = np.repeat(np.arange(len(peptides)), length)
        is_mass_known = np.abs(residue_mass) < _SPECTRUM_SPAN
        is_usable = np.bincount(peptide_of_residue, ~is_mass_known, len(peptides)) == 0
        follows_a_bond = np.arange(len(residue_mass)) > start[peptide_of_residue]
        bond = np.flatnonzero(is_usable[peptide_of_residue] & follows_a_bond)
        peptide_of_bond = peptide_of_residue[bond]

        def sum_per_fragment(per_residue: np.ndarray) -> np.ndarray:
            before = np.concatenate([[0], np.cumsum(per_residue)])
            b_sums = before[bond] - before[start[peptide_of_bond]]
            y_sums = before[end[peptide_of_bond]] - before[bond]
            return np.concatenate([b_sums, y_sums])

        self.spectrum = np.tile(peptide_of_bond, 2)
        self.is_y = np.repeat([0, 1], len(bond))
        self.mass = sum_per_fragment(np.where(is_mass_known, residue_mass, 0)) + WATER * self.is_y
        self.ordinal = sum_per_fragment(np.ones(len(residue_mass), int))
        self.has_phosphate = sum_per_fragment(_is_phosphorylated(peptides, start, len(residue_mass))) > 0
        self.highest_charge = np.minimum(charge[self.spectrum], self.ordinal)

        # A b^2 ion of a doubly charged precursor yields to the b ion of half its length, if that has half its mass.
        can_be_doubly = (self.is_y == 0) & (self.highest_charge == 2) & (charge[self.spectrum] == 2)
        half_as_long = np.flatnonzero(can_be_doubly) - self.ordinal[can_be_doubly] // 2
        has_same_mz = np.abs(self.mass[can_be_doubly] - 2 * self.mass[half_as_long]) < _SAME_MASS_DA
        self.highest_charge[can_be_doubly] -= has_same_mz

    def candidates(self, is_wanted: np.ndarray, losses: Sequence[str]) -> _Candidates:
        """Return the ions that the wanted spectra may hold, with each of these losses and at each possible charge."""
        positions = []
        codes = []
        for loss in losses:
            is_possible = is_wanted[self.spectrum]
            if loss == "-H3PO4":
                is_possible &= self.has_phosphate
            for charge in range(1, _HIGHEST_CHARGE + 1):
                ions = np.flatnonzero(is_possible & (self.highest_charge >= charge))
                mz = (self.mass[ions] + loss_mass(loss)) / charge + PROTON
                positions.append(self.spectrum[ions] * _SPECTRUM_SPAN + np.clip(mz, 1, _SPECTRUM_SPAN - 1))
                indices = (_LOSSES.index(loss), charge, self.is_y[ions], self.ordinal[ions])
                codes.append(np.ravel_multi_index(indices, _CODE_SHAPE))
        position = np.concatenate(positions)
        order = position.argsort()
        return _Candidates(position=position[order], code=np.concatenate(codes)[order])


def _is_phosphorylated(peptides: Sequence[Peptidoform], start: np.ndarray, n_residues: int) -> np.ndarray:
    """Return whether each residue has a phosphate. `start` is where each peptide begins among all the residues."""
    has_phosphate = np.zeros(n_residues, bool)
    for first, peptide in zip(start.tolist(), peptides, strict=True):
        for site, modification in peptide.modifications:
            if modification.unimod_id == _PHOSPHO_UNIMOD_ID and 0 < site <= len(peptide.sequence):
                has_phosphate[first + site - 1] = True
    return has_phosphate
