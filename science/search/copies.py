"""Telling that a stored run came from the very spectra that are being searched.

Two measurements of a precursor differ by some percent in each ion. A copy keeps the ions' ratios to the last digits,
whatever was done to the file's name, packing, format or number of scans.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

FEWEST_IONS = 5  # of different heights, as a detector that counts ions repeats small numbers
# How far the ratios of two ladders' ions may spread: all of them, as text files round; or else half of them, as
# MaxQuant adds isotope peaks to some.
_ALL_WITHIN, _HALF_WITHIN = 1.005, 1.0001
_LEAST_SHARE = 0.05  # of the precursors that can be compared; a part of a file may lack the spectra that were stored


def copied_runs(hits: pd.DataFrame, stored: Iterable[tuple[int, str, int, np.ndarray]]) -> dict[int, str]:
    """Find the stored runs that have the spectra of some hits, each with the `run` of most of those hits.

    `stored` gives observations: their run, peptidoform, charge and ladder.
    """
    measured, n_compared = defaultdict(list), Counter[int]()
    for run, peptidoform, charge, ladder in hits[["run", "peptidoform", "charge", "ladder"]].itertuples(index=False):
        measured[peptidoform, charge].append((run, ladder))
    same: dict[int, Counter[str]] = defaultdict(Counter)
    for run_id, peptidoform, charge, ladder in stored:
        compared = [(run, ratios) for run, own in measured[peptidoform, charge] if len(ratios := _ratios(ladder, own))]
        n_compared[run_id] += bool(compared)
        same[run_id].update([run for run, ratios in compared if _are_equal(ratios)][:1])
    return {
        run_id: own.most_common(1)[0][0]
        for run_id, own in same.items()
        if own.total() > _LEAST_SHARE * n_compared[run_id]
    }


def _ratios(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The ratios of the ions that two ladders share, in order; none if they are too few."""
    is_shared = (one > 0) & (other > 0)
    heights, first = np.unique(one[is_shared], return_index=True)
    return np.sort(heights / other[is_shared][first]) if len(heights) >= FEWEST_IONS else np.empty(0)


def _are_equal(ratios: np.ndarray) -> bool:
    span = max(FEWEST_IONS, len(ratios) // 2) - 1
    return bool(ratios[-1] / ratios[0] <= _ALL_WITHIN or (ratios[span:] / ratios[:-span]).min() <= _HALF_WITHIN)


class StoredSpectrum(NamedTuple):
    run_id: int
    peptidoform: str
    charge: int
    ladder: np.ndarray
