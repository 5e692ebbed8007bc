"""One spectrum's candidate matches, or hits, with the measures that they are later rescored by.

1. Leave out the spectrum's isotope peaks, and rank the others by intensity within each 100 m/z.
2. For each probe, correct its m/z. Give the Andromeda score to the candidates whose mass error has a p-value of 0.0001
   or more, as DeMix does (Zhang et al., Mol. Cell. Proteomics 2014).
3. Of the four best, keep those with at least half of the best score.
4. Measure each, also by two of DeMix's three terms:

       S1 = the two-sided p-value of its precursor's mass error, under a normal fit to confident matches
       S2 = its singly charged b and y ions within 2 SD of the fragments' error + the complementary pairs among them
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ionrepo.science.annotation.rules import Rules
from ionrepo.science.chemistry.masses import ISOTOPE_STEP, PROTON, WATER
from ionrepo.science.search import andromeda
from ionrepo.science.search.calibration import Calibration
from ionrepo.science.search.candidates import FROM_REPOSITORY, Candidates, decoy_of
from ionrepo.science.search.precursors import Probe
from ionrepo.science.spectra.scans import Scan, Tolerance, intensity_ranks, matching_peaks

_REJECTED_SDS = 3.89  # a precursor's error of p < 0.0001
_S2_SDS = 2
_WORST_FRAGMENT_SDS = 4  # an ion that is further off counts as this far
_DEISOTOPED_CHARGES = (1, 2)
# Columns of a ladder.
_SINGLY_CHARGED = slice(0, 2)
_Y_IONS = slice(1, None, 2)


@dataclass(frozen=True)
class Search:
    """All that is needed to search a file, apart from the file."""

    candidates: Candidates
    rules: Rules  # by which a first match's peaks are found, to subtract them
    precursor_tolerance: Tolerance  # of the neutral mass
    fragment_tolerance: Tolerance
    chimeric: str  # clone, subtract or off
    shift: Tolerance  # of all precursors after calibration, as a control


class Hit(NamedTuple):
    """A candidate for a probe. These are the columns of a table of hits."""

    # The probe.
    spectrum: int
    slot: int
    measured_mz: float
    charge: int
    isotope: int
    feature: int

    # The candidate.
    target: str  # the peptidoform itself, or the one that a decoy was made from
    peptidoform: str
    sequence: str
    is_decoy: bool
    is_known: bool  # whether the target comes from the repository
    mass: float
    n_variable: int  # all its modifications if any is variable, else 0

    # How well they match.
    andromeda_score: float
    delta_score: float  # its lead over the best other candidate; negative if that is better
    n_tried: int  # targets for this probe
    mass_error_ppm: float  # after calibration
    s1: float
    s2: int
    n_ions: int  # matched peaks
    longest_y: int  # the most y ions in a row
    intensity_share: float  # of the matched peaks
    fragment_error: float  # the ions' mean distance from the run's usual error, in SDs
    peaks: np.ndarray  # the matched peaks' positions in the scan
    ladder: np.ndarray  # the ions' intensities, not scaled
    ion_errors: np.ndarray  # as shares of the tolerance


def ranked_peaks(scan: Scan, tolerance: Tolerance) -> tuple[andromeda.Peaks, np.ndarray]:
    """Return a scan's peaks as they are scored, and their positions in the scan.

    Subtracted peaks are left out, and so are isotope peaks, if the tolerance is in ppm and so can tell them.
    """
    is_scored = scan.intensity > 0
    if tolerance.ppm:
        for charge in _DEISOTOPED_CHARGES:
            heavier, lighter = matching_peaks(scan, scan.mz - ISOTOPE_STEP / charge, tolerance)
            is_scored[heavier[scan.intensity[heavier] < scan.intensity[lighter]]] = False
    positions = np.flatnonzero(is_scored)
    mz = scan.mz[positions]
    peaks = andromeda.Peaks(
        mz=mz,
        rank=intensity_ranks(mz, scan.intensity[positions]),
        first_from=mz.searchsorted(np.arange(mz.max(initial=0) + 2)),
        relative_tolerance=tolerance.ppm / 1e6,
        absolute_tolerance=float(tolerance.daltons),
    )
    return peaks, positions


class SpectrumSearch:
    """Searches one spectrum for its probes."""

    def __init__(self, scan: Scan, search: Search, calibration: Calibration, score_table: np.ndarray) -> None:
        self._rt_min = scan.rt_min
        self._search = search
        self._calibration = calibration
        self._score_table = score_table
        self._peaks, self._positions_in_scan = ranked_peaks(scan, search.fragment_tolerance)
        self._heights = np.append(scan.intensity[self._positions_in_scan], 0)  # the 0 is for -1, an ion without a peak

    def hits(self, probe: Probe) -> Iterator[Hit]:
        """Yield the probe's best candidates, in no order."""
        if not len(self._peaks.mz):
            return
        mz = self._calibration.corrected(probe.mz, self._rt_min)
        sd_ppm = self._precursor_sd_ppm(mz, probe.charge)
        reach = _REJECTED_SDS * sd_ppm / 1e6
        lowest_mass = (mz * (1 - reach) - PROTON) * probe.charge
        highest_mass = (mz * (1 + reach) - PROTON) * probe.charge
        best = andromeda.Best.empty()
        n_tried = andromeda.score_candidates(
            self._search.candidates.index, self._peaks, lowest_mass, highest_mass, probe.charge, self._score_table, best
        )
        scores = best.score.tolist()
        for row, score in enumerate(scores):
            if score and score >= max(scores) / 2:
                yield self._measured_hit(probe, best, row, corrected_mz=mz, sd_ppm=sd_ppm, n_tried=n_tried)

    def _precursor_sd_ppm(self, mz: float, charge: int) -> float:
        """Return the calibration's SD, but no more than keeps the candidates within the user's tolerance."""
        tolerance = self._search.precursor_tolerance
        tolerance_ppm = tolerance.ppm + 1e6 * tolerance.daltons / (mz * charge)
        return min(self._calibration.sd_ppm, tolerance_ppm / _REJECTED_SDS)

    def _measured_hit(
        self, probe: Probe, best: andromeda.Best, row: int, *, corrected_mz: float, sd_ppm: float, n_tried: int
    ) -> Hit:
        candidates = self._search.candidates
        number, combination, is_decoy, *sites = best.identity[row].tolist()
        target = candidates.peptide(number, combination, sites)
        peptide = decoy_of(target) if is_decoy else target
        score = float(best.score[row])
        residue_masses = best.residue_masses[row, : len(target.sequence)]
        mass = residue_masses.sum() + WATER
        error_ppm = 1e6 * (corrected_mz / (mass / probe.charge + PROTON) - 1)

        # These are ladders.
        peak_of_ion, ion_errors = andromeda.ladder_peaks(self._peaks, residue_masses, probe.charge)
        is_matched = peak_of_ion >= 0
        error_sds = np.abs(ion_errors - self._calibration.fragment_error) / self._calibration.fragment_sd

        counts_for_s2 = error_sds[:, _SINGLY_CHARGED] <= _S2_SDS
        n_complementary_pairs = counts_for_s2.all(axis=1).sum()
        matched_peaks = np.unique(peak_of_ion[is_matched])
        return Hit(
            spectrum=probe.spectrum,
            slot=probe.slot,
            measured_mz=probe.mz,
            charge=probe.charge,
            isotope=probe.isotope,
            feature=probe.feature,
            target=target.proforma,
            peptidoform=peptide.proforma,
            sequence=peptide.sequence,
            is_decoy=bool(is_decoy),
            is_known=candidates.index.origin[number] == FROM_REPOSITORY,
            mass=mass,
            n_variable=len(target.modifications) if target.has_variable_modification else 0,
            andromeda_score=score,
            delta_score=score - best.rival_score(row),
            n_tried=n_tried,
            mass_error_ppm=error_ppm,
            s1=math.erfc(abs(error_ppm) / sd_ppm / math.sqrt(2)),
            s2=counts_for_s2.sum() + n_complementary_pairs,
            n_ions=len(matched_peaks),
            longest_y=_most_in_a_row(is_matched[:, _Y_IONS].any(axis=1)),
            intensity_share=self._heights[matched_peaks].sum() / self._heights.sum(),
            fragment_error=np.minimum(error_sds[is_matched], _WORST_FRAGMENT_SDS).mean(),
            peaks=self._positions_in_scan[matched_peaks],
            ladder=self._heights[peak_of_ion].astype(np.float32),
            ion_errors=ion_errors[is_matched],
        )


def _most_in_a_row(is_true: np.ndarray) -> int:
    """Return the length of the longest stretch of True. Each value is a byte, so the zero bytes split the stretches."""
    return max(map(len, is_true.tobytes().split(b"\0")))
