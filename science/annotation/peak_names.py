"""Names the peaks of many identified spectra at once, by their m/z alone.

1. The candidates are the b and y ions, at charges up to the precursor's. Of a doubly charged precursor, a doubly
   charged b ion is left out where a singly charged one has the same m/z, as b4^2 and b2 of SYSYVCK have.
2. A peak is named only if exactly one candidate is within 20 ppm, and only the strongest peak gets an ion's name.
3. Where a spectrum's m/z were computed rather than measured, all its matches are within 0.5 ppm. That is then the
   tolerance, and a peak that no plain ion fits may be one that lost water, ammonia or phosphoric acid.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ionrepo.science.chemistry.fragment_ions import Ion, loss_mass
from ionrepo.science.chemistry.masses import PROTON, WATER
from ionrepo.science.chemistry.peptidoforms import MAX_LENGTH, Peptidoform

_MEASURED, _COMPUTED = 20e-6, 0.5e-6  # tolerances, as shares of m/z
_ION_TRAP_DA = 0.4
_LEAST_EXACT_SHARE = 1 / 3  # at an ion trap's accuracy, about a tenth of the ions fall within 20 ppm
_HIGHEST_CHARGE = 4
_LOSSES = ("", "-H2O", "-NH3", "-H3PO4")
_PHOSPHO = 21
_CODES = (len(_LOSSES), _HIGHEST_CHARGE + 1, 2, MAX_LENGTH + 1)  # an ion as one number: loss, charge, is y, ordinal
_SPAN = 2.0**16  # spectra lie this far apart on one axis, so that one search serves them all


@dataclass(frozen=True)
class PeakNames:
    names: list[str]
    ion: np.ndarray  # per peak, a position in `names`, or -1
    is_inexact: np.ndarray  # per spectrum: its ions are there, but mostly beyond the tolerance


def name_peaks(
    peptides: Sequence[Peptidoform], charge: np.ndarray, counts: np.ndarray, mz: np.ndarray, intensity: np.ndarray
) -> PeakNames:
    """Name many spectra's peaks. `mz` and `intensity` hold them end to end, and `counts` says how many each has."""
    spectrum, mz = np.repeat(np.arange(len(peptides)), counts), np.clip(np.nan_to_num(mz), 0, _SPAN - 10)
    position, ladder = spectrum * _SPAN + mz, _Ladder(peptides, charge)

    def per_spectrum(values: np.ndarray) -> np.ndarray:
        return np.bincount(spectrum, values, len(peptides))

    plain = ladder.candidates(np.ones(len(peptides), bool), losses=[0])
    n_near, n_exact = (plain.within(position, mz * share)[0] for share in (_MEASURED, _COMPUTED))
    is_computed = per_spectrum((n_near > 0) & (n_exact == 0)) == 0
    ion = plain.within(position, mz * np.where(is_computed[spectrum], _COMPUTED, _MEASURED))[1]

    rough = _strongest_only(plain.within(position, _ION_TRAP_DA)[1], spectrum, intensity)
    weight = np.sqrt(np.nan_to_num(intensity)) * (rough >= 0)
    is_inexact = per_spectrum(weight * (n_near > 0)) < _LEAST_EXACT_SHARE * per_spectrum(weight)

    is_open = is_computed[spectrum] & (n_near == 0)
    with_losses = ladder.candidates(per_spectrum(is_open) > 0, losses=range(1, len(_LOSSES)))
    ion[is_open] = with_losses.within(position[is_open], mz[is_open] * _COMPUTED)[1]

    ion = _strongest_only(ion, spectrum, intensity)
    codes = np.unique(ion[ion >= 0])
    parts = zip(*(part.tolist() for part in np.unravel_index(codes, _CODES)), strict=True)
    names = [Ion("by"[is_y], ordinal, own_charge, _LOSSES[loss]).name for loss, own_charge, is_y, ordinal in parts]
    return PeakNames(names, np.where(ion >= 0, np.searchsorted(codes, ion), -1), is_inexact)


@dataclass(frozen=True)
class _Candidates:
    position: np.ndarray  # ascending
    code: np.ndarray

    def within(self, position: np.ndarray, tolerance: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        """For each peak, how many candidates fit it, and the code of the only one, or -1."""
        first, end = (np.searchsorted(self.position, position + sign * tolerance) for sign in (-1, 1))
        return end - first, np.where(end - first == 1, np.append(self.code, -1)[first], -1)


class _Ladder:
    """The neutral b and y ions of all peptides whose masses are known."""

    def __init__(self, peptides: Sequence[Peptidoform], charge: np.ndarray) -> None:
        masses = np.array([mass for peptide in peptides for mass in peptide.site_masses()], float)
        length = np.array([len(peptide.sequence) for peptide in peptides], int)
        owner, end = np.repeat(np.arange(len(peptides)), length), np.cumsum(length)
        start, is_known = end - length, np.abs(masses) < _SPAN
        is_usable = np.bincount(owner, ~is_known, len(peptides)) == 0
        cut = np.flatnonzero(is_usable[owner] & (np.arange(len(owner)) > start[owner]))
        owner = owner[cut]

        def on_each_side(values: np.ndarray) -> np.ndarray:
            sums = np.concatenate([[0], np.cumsum(values)])
            return np.concatenate([sums[cut] - sums[start[owner]], sums[end[owner]] - sums[cut]])

        phosphates = np.zeros(len(masses))
        for first, peptide in zip(start.tolist(), peptides, strict=True):
            for site, entry in peptide.modifications:
                if entry.unimod_id == _PHOSPHO and 0 < site <= len(peptide.sequence):
                    phosphates[first + site - 1] = 1
        self.spectrum, self.is_y = np.tile(owner, 2), np.repeat([0, 1], len(cut))
        self.mass = on_each_side(np.where(is_known, masses, 0)) + WATER * self.is_y
        self.ordinal = on_each_side(np.ones(len(masses), int))
        self.has_phosphate = on_each_side(phosphates) > 0
        self.highest_charge = np.minimum(charge[self.spectrum], self.ordinal)
        is_b = (self.is_y == 0) & (self.highest_charge == 2) & (charge[self.spectrum] == 2)
        half = np.flatnonzero(is_b) - self.ordinal[is_b] // 2  # the b ion of half the length
        self.highest_charge[is_b] -= np.abs(self.mass[is_b] - 2 * self.mass[half]) < 1e-4

    def candidates(self, is_wanted: np.ndarray, losses: Sequence[int]) -> _Candidates:
        """List the possible ions of the wanted spectra, with the losses at these positions in `_LOSSES`."""
        positions, codes = [], []
        for loss in losses:
            is_possible = is_wanted[self.spectrum] & (self.has_phosphate | (_LOSSES[loss] != "-H3PO4"))
            for charge in range(1, _HIGHEST_CHARGE + 1):
                own = np.flatnonzero(is_possible & (self.highest_charge >= charge))
                mz = (self.mass[own] + loss_mass(_LOSSES[loss])) / charge + PROTON
                positions.append(self.spectrum[own] * _SPAN + np.clip(mz, 1, _SPAN - 1))
                codes.append(np.ravel_multi_index((loss, charge, self.is_y[own], self.ordinal[own]), _CODES))
        position = np.concatenate(positions)
        order = position.argsort()
        return _Candidates(position[order], np.concatenate(codes)[order])


def _strongest_only(ion: np.ndarray, spectrum: np.ndarray, intensity: np.ndarray) -> np.ndarray:
    named = np.flatnonzero(ion >= 0)
    named = named[np.argsort(-intensity[named], kind="stable")]
    kept = named[np.unique(spectrum[named] * np.prod(_CODES) + ion[named], return_index=True)[1]]
    result = np.full(len(ion), -1)
    result[kept] = ion[kept]
    return result
