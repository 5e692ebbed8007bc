"""Isolation windows: whether a run cycles through them, and when it looked at an m/z."""

import numpy as np

_RETURN_MIN = 0.35  # within which a cycle comes back to a window; DDA excludes a precursor for about as long
_MOSTLY = 0.7
_UNSTATED_REACH = 1.0  # m/z on either side of a lone target


def is_cyclic(rt_min: np.ndarray, centre_mz: np.ndarray) -> bool:
    """Whether these MS2 scans are DIA or PRM: most are among three in a row, close in time, of the very same window.

    DDA without exclusion returns to a precursor too, but not to the last digit of its m/z.
    """
    order = np.lexsort((rt_min, centre := np.nan_to_num(centre_mz)))
    returns = (np.diff(centre[order]) == 0) & (np.diff(rt_min[order]) <= _RETURN_MIN)
    if len(returns) < 2:
        return False
    return bool((np.convolve(returns[:-1] & returns[1:], np.ones(3)) > 0).mean() > _MOSTLY)


def inferred_bounds(centre_mz: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For scans that state only their windows' centres: all ions for one centre, tiles for many, else narrow."""
    centres, place = np.unique(centre_mz.round(2), return_inverse=True)
    if len(centres) == 1:
        return np.zeros(len(place)), np.full(len(place), np.inf)
    gaps = np.diff(centres)
    if len(gaps) < 4 or np.mean(np.abs(np.diff(np.log(gaps))) < np.log(1.5)) < _MOSTLY:
        return centre_mz - _UNSTATED_REACH, centre_mz + _UNSTATED_REACH
    edges = np.concatenate([[centres[0] - gaps[0] / 2], centres[1:] - gaps / 2, [centres[-1] + gaps[-1] / 2]])
    return edges[place], edges[place + 1]


class Windows:
    """A run's distinct windows, each with the times of its first and last scan, and its range of ion mobility."""

    def __init__(self, rt_min: np.ndarray, low: np.ndarray, high: np.ndarray, mobility: np.ndarray) -> None:
        """`mobility` has each scan's lowest and highest, or NaN."""
        order = np.lexsort((rt_min, high, low))
        rt_min, low, high = rt_min[order], low[order], high[order]
        is_first = np.append(True, (low[1:] != low[:-1]) | (high[1:] != high[:-1]))
        self.low, self.high = low[is_first], high[is_first]
        self._first, self._last = rt_min[is_first], rt_min[np.roll(is_first, -1)]
        starts = np.flatnonzero(is_first)
        self._least_mobility, self._most_mobility = (
            np.fmin.reduceat(mobility[order, 0], starts),
            np.fmax.reduceat(mobility[order, 1], starts),
        )
        gaps = np.diff(rt_min)[~is_first[1:]]
        self.cycle_min = float(np.median(gaps[gaps > 0])) if gaps.any() else np.nan

    def merged(self) -> tuple[tuple[float, float], ...]:
        """The stretches of m/z that were isolated at some time."""
        reach = np.maximum.accumulate(self.high)
        is_first = np.append(True, self.low[1:] > reach[:-1])
        return tuple(zip(self.low[is_first].tolist(), reach[np.roll(is_first, -1)].tolist(), strict=True))

    def times(self, mz: np.ndarray, mobility: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """From when to when each m/z was isolated, at its mobility if that is known; NaN if never."""
        order, (first, last) = np.argsort(mz), np.full((2, len(mz)), np.nan)
        starts, stops = np.searchsorted(mz[order], self.low), np.searchsorted(mz[order], self.high, "right")
        for number in np.flatnonzero(stops > starts):
            own = order[starts[number] : stops[number]]
            if mobility is not None:
                own = own[
                    ~((mobility[own] < self._least_mobility[number]) | (mobility[own] > self._most_mobility[number]))
                ]
            first[own], last[own] = np.fmin(first[own], self._first[number]), np.fmax(last[own], self._last[number])
        return first, last


def is_within(mz: np.ndarray, stretches: tuple[tuple[float, float], ...]) -> np.ndarray:
    return np.searchsorted(np.ravel(stretches), mz) % 2 == 1
