"""Telling that a stored run came from the very spectra that are being searched. The method is ionrepo's own.

Two measurements of a precursor differ by some percent in each ion. A copy keeps the ions' ratios to the last digits,
whatever was done to the file's name, packing, format or number of scans.

1. For a stored spectrum and a hit of the same precursor, divide the intensities of the ions that they share.
2. They are one spectrum if all those ratios agree to 0.5%, as text files round; or if half of them agree to 0.01%, as
   MaxQuant adds isotope peaks to some ions.
3. A stored run is a copy if that holds for over 5% of its spectra that can be compared. The share is low because a
   part of a file may lack most of the spectra that were stored.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

FEWEST_IONS = 5  # of different heights, as a detector that counts ions repeats small numbers
_ALL_RATIOS_WITHIN = 1.005
_HALF_OF_RATIOS_WITHIN = 1.0001
_LEAST_COPIED_SHARE = 0.05


class StoredSpectrum(NamedTuple):
    """One stored run's spectrum of a precursor."""

    run_id: int
    peptidoform: str
    charge: int
    ladder: np.ndarray


def copied_runs(hits: pd.DataFrame, stored_spectra: Iterable[StoredSpectrum]) -> dict[int, str]:
    """Return the ids of the stored runs that have some hits' spectra, each with the `run` of most of those hits."""
    hits_by_precursor = defaultdict(list)
    for hit in hits[["run", "peptidoform", "charge", "ladder"]].itertuples(index=False):
        hits_by_precursor[hit.peptidoform, hit.charge].append(hit)

    # Both are by the stored run's id. The copies are counted for each searched run.
    n_compared = Counter[int]()
    n_copies: dict[int, Counter[str]] = {}
    for stored in stored_spectra:
        copies_by_run = n_copies.setdefault(stored.run_id, Counter())
        is_comparable = False
        for hit in hits_by_precursor[stored.peptidoform, stored.charge]:
            ratios = _ion_ratios(stored.ladder, hit.ladder)
            if len(ratios) >= FEWEST_IONS:
                is_comparable = True
                if _are_of_one_spectrum(ratios):
                    copies_by_run[hit.run] += 1
                    break
        n_compared[stored.run_id] += is_comparable
    return {
        run_id: max(copies_by_run, key=copies_by_run.__getitem__)
        for run_id, copies_by_run in n_copies.items()
        if copies_by_run.total() > _LEAST_COPIED_SHARE * n_compared[run_id]
    }


def _ion_ratios(stored: np.ndarray, measured: np.ndarray) -> np.ndarray:
    """Return the sorted ratios of the ions that two ladders share. Ions of one stored height count once."""
    is_shared = (stored > 0) & (measured > 0)
    stored_heights, first_of_height = np.unique(stored[is_shared], return_index=True)
    return np.sort(stored_heights / measured[is_shared][first_of_height])


def _are_of_one_spectrum(sorted_ratios: np.ndarray) -> bool:
    if sorted_ratios[-1] / sorted_ratios[0] <= _ALL_RATIOS_WITHIN:
        return True
    n_in_half = max(FEWEST_IONS, len(sorted_ratios) // 2)
    spread_of_each_half = sorted_ratios[n_in_half - 1 :] / sorted_ratios[: 1 - n_in_half]
    return bool(spread_of_each_half.min() <= _HALF_OF_RATIOS_WITHIN)
