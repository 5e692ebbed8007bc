"""An assay's targets, and how many of them the instrument measures at once.

The method is ionrepo's own.

1. Each target has a window of retention time. It is open from its start up to, but not including, its end.
2. The concurrency at a moment is the number of windows that have started, less the number that have ended.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

_PRECURSOR_COLUMNS = ["peptidoform", "charge", "channel"]


class Concurrency(NamedTuple):
    """The number of open windows, as a step function of time."""

    times: np.ndarray  # at which a window opens or closes, in order
    n_open: np.ndarray  # from each of those times until the next


def concurrency(start: np.ndarray, end: np.ndarray) -> Concurrency:
    """Return how many of these windows are open at each time."""
    times = np.unique([start, end])
    n_started = np.sort(start).searchsorted(times, "right")
    n_ended = np.sort(end).searchsorted(times, "right")
    return Concurrency(times=times, n_open=n_started - n_ended)


def most_concurrent(start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Return for each window the most that are open at any moment of it, itself included."""
    times, n_open = concurrency(start, end)
    spans = zip(times.searchsorted(start), times.searchsorted(end), strict=True)
    return np.array([n_open[first:last].max(initial=1) for first, last in spans], int)


def targets(assay: pd.DataFrame) -> pd.DataFrame:
    """Return the assay's chosen precursors, with its columns, in the order of `start_min`.

    A precursor that several proteins share is one row, whose `protein` names them all.
    """
    chosen = assay[assay["is_chosen"]]
    all_proteins = chosen.groupby(_PRECURSOR_COLUMNS, dropna=False)["protein"].transform(";".join)
    precursors = chosen.assign(protein=all_proteins).drop_duplicates(_PRECURSOR_COLUMNS)
    return precursors.sort_values(["start_min", "precursor_mz"])
