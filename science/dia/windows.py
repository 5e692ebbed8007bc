"""Isolation windows: whether a run cycles through them, and when it looked at an m/z. The rules are ionrepo's own."""

from typing import NamedTuple

import numpy as np

_LONGEST_CYCLE_MIN = 0.35  # DDA excludes a precursor for about as long
_MOSTLY = 0.7  # as a share
_FEWEST_TILES = 5
_SIMILAR_GAP_FOLD = 1.5  # between the centres of tiles that follow each other
_UNSTATED_REACH_MZ = 1.0  # on either side of a lone target


def is_cyclic(rt_min: np.ndarray, centre_mz: np.ndarray) -> bool:
    """Return whether these MS2 scans are DIA or PRM: most are among three in a row, close in time, of one window.

    DDA without exclusion returns to a precursor too, but not to the last digit of its m/z.
    """
    centre_mz = np.nan_to_num(centre_mz)
    by_window_then_time = np.lexsort((rt_min, centre_mz))
    has_same_window = np.diff(centre_mz[by_window_then_time]) == 0
    is_repeated_soon = has_same_window & (np.diff(rt_min[by_window_then_time]) <= _LONGEST_CYCLE_MIN)
    if len(is_repeated_soon) < 2:
        return False
    starts_three = is_repeated_soon[:-1] & is_repeated_soon[1:]
    is_among_three = np.convolve(starts_three, np.ones(3)) > 0
    return bool(is_among_three.mean() > _MOSTLY)


def inferred_bounds(centre_mz: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the lower and the upper bounds of the windows of scans that state only their centres.

    A single centre stands for all ions. Many that are spaced evenly are tiles. Any others are narrow windows of PRM.
    """
    centres, window_of_scan = np.unique(centre_mz.round(2), return_inverse=True)
    if len(centres) == 1:
        return np.zeros(len(centre_mz)), np.full(len(centre_mz), np.inf)
    gaps = np.diff(centres)
    is_like_next_gap = np.abs(np.diff(np.log(gaps))) < np.log(_SIMILAR_GAP_FOLD)
    if len(centres) < _FEWEST_TILES or is_like_next_gap.mean() < _MOSTLY:
        return centre_mz - _UNSTATED_REACH_MZ, centre_mz + _UNSTATED_REACH_MZ
    edges = np.concatenate([[centres[0] - gaps[0] / 2], centres[1:] - gaps / 2, [centres[-1] + gaps[-1] / 2]])
    return edges[window_of_scan], edges[window_of_scan + 1]


class IsolationTimes(NamedTuple):
    """For each of some m/z, the times of the first and the last scan that isolated it; NaN if none did."""

    first_min: np.ndarray
    last_min: np.ndarray


class Windows:
    """A run's distinct windows, each with the times of its first and last scan, and its range of ion mobility.

    `cycle_min` is the median time after which a window is scanned again, or NaN if none is.
    """

    def __init__(self, *, rt_min: np.ndarray, low: np.ndarray, high: np.ndarray, mobility_range: np.ndarray) -> None:
        """Each argument has an entry per MS2 scan. `mobility_range` is scans x 2: its lowest and highest, or NaN."""
        by_window_then_time = np.lexsort((rt_min, high, low))
        rt_min = rt_min[by_window_then_time]
        low = low[by_window_then_time]
        high = high[by_window_then_time]
        mobility_range = mobility_range[by_window_then_time]
        is_first = np.append(True, (low[1:] != low[:-1]) | (high[1:] != high[:-1]))
        is_last = np.roll(is_first, -1)
        first_scans = np.flatnonzero(is_first)

        self._low = low[is_first]
        self._high = high[is_first]
        self._first_min = rt_min[is_first]
        self._last_min = rt_min[is_last]
        self._lowest_mobility = np.fmin.reduceat(mobility_range[:, 0], first_scans)
        self._highest_mobility = np.fmax.reduceat(mobility_range[:, 1], first_scans)
        gaps_min = np.diff(rt_min)[~is_first[1:]]
        self.cycle_min = float(np.median(gaps_min[gaps_min > 0])) if gaps_min.any() else np.nan

    def mz_ranges(self) -> tuple[tuple[float, float], ...]:
        """Return the ranges of m/z that were isolated at some time, in order. Windows that overlap are joined."""
        highest_so_far = np.maximum.accumulate(self._high)
        starts_a_range = np.append(True, self._low[1:] > highest_so_far[:-1])
        ends_a_range = np.roll(starts_a_range, -1)
        return tuple(zip(self._low[starts_a_range].tolist(), highest_so_far[ends_a_range].tolist(), strict=True))

    def isolation_times(self, mz: np.ndarray, mobility: np.ndarray | None = None) -> IsolationTimes:
        """Return from when to when each m/z was isolated, at its mobility if that is known."""
        first_min = np.full(len(mz), np.nan)
        last_min = np.full(len(mz), np.nan)
        by_mz = np.argsort(mz)
        starts = np.searchsorted(mz[by_mz], self._low)
        stops = np.searchsorted(mz[by_mz], self._high, "right")
        for window in np.flatnonzero(stops > starts):
            inside = by_mz[starts[window] : stops[window]]
            if mobility is not None:
                is_below = mobility[inside] < self._lowest_mobility[window]
                is_above = mobility[inside] > self._highest_mobility[window]
                inside = inside[~(is_below | is_above)]
            first_min[inside] = np.fmin(first_min[inside], self._first_min[window])
            last_min[inside] = np.fmax(last_min[inside], self._last_min[window])
        return IsolationTimes(first_min=first_min, last_min=last_min)


def is_within(mz: np.ndarray, mz_ranges: tuple[tuple[float, float], ...]) -> np.ndarray:
    """Return whether each m/z lies in one of the ranges of `Windows.mz_ranges`."""
    n_bounds_below = np.searchsorted(np.ravel(mz_ranges), mz)
    return n_bounds_below % 2 == 1
