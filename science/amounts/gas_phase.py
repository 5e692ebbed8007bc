"""Telling gas-phase fractions from those of a separation, and counting a precursor in two of them once.

The method is ionrepo's own. A separation divides a peptide between its fractions, so they add up. Each gas-phase
fraction is an injection of the whole sample, of which only a range of m/z is measured, so they do not.

1. A run's range reaches from the 1st to the 99th percentile of its precursors' m/z.
2. Two runs are *apart* if a quarter of the one's precursors lie below the other's range, and a quarter of the other's
   above the one's. With few precursors, it must be half.
3. Runs that are not apart share a *window*, directly or through other runs.
4. A precursor's intensities are summed within each window. The highest sum counts, as a window's edge can only lose.
"""

import numpy as np

from ionrepo.science.arrays.codes import groups

_RANGE_PERCENTILES = (1, 99)
_FEWEST_PRECURSORS = 6  # with fewer, the fractions of a separation could be apart by chance
_FEWEST_FOR_QUARTILES = 100


def mz_windows(mzs_of_runs: list[np.ndarray]) -> np.ndarray:
    """Return the number of each run's window, from its precursors' m/z. Fractions of a separation all get 0."""
    known_mzs = [mzs[~np.isnan(mzs)] for mzs in mzs_of_runs]
    if min(map(len, known_mzs)) < _FEWEST_PRECURSORS:
        return np.zeros(len(known_mzs), int)
    lowest, highest = np.array([np.percentile(mzs, _RANGE_PERCENTILES) for mzs in known_mzs]).T
    percent_outside = 25 if min(map(len, known_mzs)) >= _FEWEST_FOR_QUARTILES else 50
    percentiles = (percent_outside, 50, 100 - percent_outside)
    low, median, high = np.array([np.percentile(mzs, percentiles) for mzs in known_mzs]).T
    lies_below = (low[:, None] < lowest) & (highest[:, None] < high)
    is_linked = ~(lies_below | lies_below.T)

    # Each run takes the lowest median among those that it is linked to, until that settles.
    label = median
    for _ in known_mzs:
        label = np.where(is_linked, label, np.inf).min(axis=1)
    return np.unique(label, return_inverse=True)[1]


def in_strongest_window(item: np.ndarray, window: np.ndarray, intensity: np.ndarray) -> np.ndarray:
    """Return for each row whether its window has the highest summed intensity of its item, such as a precursor."""
    cell_of_row, first_row = groups(item, window)
    sums = np.bincount(cell_of_row, np.nan_to_num(intensity))
    strongest_first = np.argsort(-sums, kind="stable")
    _, first_of_item = np.unique(item[first_row][strongest_first], return_index=True)
    return np.isin(cell_of_row, strongest_first[first_of_item])
