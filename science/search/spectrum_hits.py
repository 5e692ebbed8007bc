"""One spectrum's candidate matches."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ionrepo.science.annotation.rules import Rules
from ionrepo.science.chemistry.masses import ISOTOPE_STEP, PROTON, WATER
from ionrepo.science.search import andromeda
from ionrepo.science.search.calibration import Calibration
from ionrepo.science.search.candidates import KNOWN, Candidates, decoy_of
from ionrepo.science.search.precursors import Probe
from ionrepo.science.spectra.scans import Scan, Tolerance, intensity_ranks, matching_peaks

_REJECTED_SD = 3.89  # DeMix rejects a precursor error of p < 0.0001


@dataclass(frozen=True)
class Search:
    candidates: Candidates
    rules: Rules
    precursor: Tolerance  # of the neutral mass
    tolerance: Tolerance
    chimeric: str  # clone, subtract or off
    shift: Tolerance  # of all precursors after calibration, as a control


def ranked_peaks(scan: Scan, tolerance: Tolerance) -> tuple[andromeda.Peaks, np.ndarray]:
    """Rank a scan's peaks for scoring, without isotope peaks and subtracted ones. Also returns their places in it."""
    is_kept = scan.intensity > 0
    for charge in (1, 2) if tolerance.ppm else ():
        heavier, lighter = matching_peaks(scan, scan.mz - ISOTOPE_STEP / charge, tolerance)
        is_kept[heavier[scan.intensity[heavier] < scan.intensity[lighter]]] = False
    kept = np.flatnonzero(is_kept)
    mz = scan.mz[kept]
    first_from = mz.searchsorted(np.arange(mz.max(initial=0) + 2))
    return andromeda.Peaks(
        mz, intensity_ranks(mz, scan.intensity[kept]), first_from, tolerance.ppm / 1e6, float(tolerance.daltons)
    ), kept


def _of_spectrum(
    scan: Scan, probes: list[Probe], search: Search, calibration: Calibration, table: np.ndarray
) -> Iterable[tuple[Any, ...]]:
    (peaks, kept), index = ranked_peaks(scan, search.tolerance), search.candidates.index
    heights = np.append(scan.intensity[kept], 0)
    for probe in probes if len(kept) else ():
        mz, best = calibration.corrected(probe.mz, scan.rt_min), andromeda.Best.empty()
        allowed_ppm = search.precursor.ppm + 1e6 * search.precursor.daltons / (mz * probe.charge)
        spread = min(calibration.spread, allowed_ppm / _REJECTED_SD)
        width = _REJECTED_SD * spread / 1e6
        low, high = ((mz * (1 + side * width) - PROTON) * probe.charge for side in (-1, 1))
        n_tried = andromeda.search(index, peaks, low, high, probe.charge, table, best)
        scores, identities = best.score.tolist(), best.identity.tolist()
        for place, (score, (number, combination, is_decoy, *sites)) in enumerate(zip(scores, identities, strict=True)):
            if not score or score < max(scores) / 2:
                continue
            target = search.candidates.peptide(number, combination, sites)
            peptide, masses = decoy_of(target) if is_decoy else target, best.sites[place, : len(target.sequence)]
            found, errors = andromeda.ladder_peaks(peaks, masses, probe.charge)
            matched, mass = np.unique(found[found >= 0]), masses.sum() + WATER
            ppm = 1e6 * (mz / (mass / probe.charge + PROTON) - 1)
            offsets = np.abs(errors - calibration.fragment_error) / calibration.fragment_spread
            is_near = offsets[:, :2] <= 2
            # Another placing of the same peptide's modifications is no rival.
            rival = max(
                (own for own, other in zip(scores, identities, strict=True) if other[:3] != identities[place][:3]),
                default=0,
            )
            yield (
                *(*probe, target.proforma, peptide.proforma, peptide.sequence, bool(is_decoy)),
                *(index.origin[number] == KNOWN, mass, len(target.modifications) * target.has_variable_modification),
                *(score, score - rival, n_tried, ppm, math.erfc(abs(ppm) / spread / math.sqrt(2))),
                *(
                    is_near.sum() + is_near.all(axis=1).sum(),
                    len(matched),
                    _longest_run(found[:, 1::2].max(axis=1) >= 0),
                ),
                *(heights[matched].sum() / heights.sum(), np.minimum(offsets[found >= 0], 4).mean()),
                *(kept[matched], heights[found].astype(np.float32), errors[found >= 0]),
            )


def _longest_run(is_found: np.ndarray) -> int:
    return max(map(len, is_found.tobytes().split(b"\0")))
