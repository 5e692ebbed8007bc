"""An assay's targets, and how many of them it measures at once."""

import numpy as np
import pandas as pd

_PRECURSOR = ["peptidoform", "charge", "channel"]


def concurrency(start: np.ndarray, end: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The times at which a window opens or closes, and how many are open from each of them on."""
    times = np.unique([start, end])
    return times, np.sort(start).searchsorted(times, "right") - np.sort(end).searchsorted(times, "right")


def most_concurrent(start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """For each window, the most that are open at any moment of it, itself included."""
    times, counts = concurrency(start, end)
    spans = zip(times.searchsorted(start), times.searchsorted(end), strict=True)
    return np.array([counts[first:last].max(initial=1) for first, last in spans], int)


def targets(assay: pd.DataFrame) -> pd.DataFrame:
    """The chosen precursors in order of time. One that several proteins share is one row, which names them all."""
    chosen = assay[assay["is_chosen"]]
    proteins = chosen.groupby(_PRECURSOR, dropna=False)["protein"].transform(";".join)
    return chosen.assign(protein=proteins).drop_duplicates(_PRECURSOR).sort_values(["start_min", "precursor_mz"])
