"""Many precursors' stored spectra as arrays: what the functions on a whole repository take."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ionrepo.science.arrays.codes import groups, slices


@dataclass(frozen=True)
class Observations:
    """A row per run and precursor, and its peaks in the order of the rows. NaN is what was not measured."""

    rows: dict[str, np.ndarray]  # precursor_id, run_id and what else was read
    peaks: dict[str, np.ndarray]  # ion_id, which is 0 for an unnamed or flagged one, intensity, and perhaps mz
    n_peaks: np.ndarray

    def __getitem__(self, name: str) -> np.ndarray:
        return self.rows[name]

    @cached_property
    def row_of_peak(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.n_peaks)), self.n_peaks)

    @cached_property
    def first_peak(self) -> np.ndarray:
        return np.cumsum(self.n_peaks) - self.n_peaks

    @cached_property
    def is_seen(self) -> np.ndarray:
        """Which peaks are named ions with signal."""
        return (self.peaks["ion_id"] != 0) & (self.peaks["intensity"] > 0)

    def take(self, rows: np.ndarray) -> "Observations":
        """These rows, by their positions or by a mask."""
        count = self.n_peaks[rows]
        peaks = np.repeat(self.first_peak[rows] - np.cumsum(count) + count, count) + np.arange(count.sum())
        return Observations(
            {name: own[rows] for name, own in self.rows.items()},
            {name: own[peaks] for name, own in self.peaks.items()},
            count,
        )


@dataclass(frozen=True)
class Replicates:
    """A precursor's spectra, as `patterns` takes them. In a stack, each field has a first axis of precursors."""

    precursor_id: Any
    run_ids: np.ndarray
    ion_ids: np.ndarray
    spectra: np.ndarray  # runs x ions

    def __getitem__(self, place: int) -> "Replicates":
        return Replicates(int(self.precursor_id[place]), self.run_ids[place], self.ion_ids[place], self.spectra[place])


def stacks(found: Observations, open_run_ids: list[int], min_runs: int = 1) -> Iterator[Replicates]:
    """The precursors' replicates, in a stack for each shape. An ion that an open search did not report is absent."""
    is_named = found.peaks["ion_id"] != 0
    row, ion_id = found.row_of_peak[is_named], found.peaks["ion_id"][is_named]
    precursor, firsts = groups(found["precursor_id"])
    shape, _ = groups(
        *(np.bincount(precursor[row][groups(precursor[row], own)[1]], minlength=len(firsts)) for own in (row, ion_id))
    )
    # Numbered by shape and then by precursor, the runs and the ions of a stack are neighbours.
    owner = groups(shape, np.arange(len(firsts)))[0][precursor[row]]
    (run, of_run), (ion, of_ion) = groups(owner, found["run_id"][row]), groups(owner, ion_id)
    n_runs, n_ions = (np.bincount(owner[own], minlength=len(firsts)) for own in (of_run, of_ion))
    run_ids, ion_ids = found["run_id"][row[of_run]], ion_id[of_ion]
    first_run, first_ion = np.cumsum(n_runs) - n_runs, np.cumsum(n_ions) - n_ions
    width = n_ions[owner[of_run]]
    first_cell = np.cumsum(width) - width
    cells = np.repeat(np.where(np.isin(run_ids, open_run_ids), 0, np.nan), width)
    cells[first_cell[run] + ion - first_ion[owner]] = found.peaks["intensity"][is_named]
    for own in slices(np.sort(shape), shape.max(initial=-1) + 1):
        count, height, length = own.stop - own.start, n_runs[own.start], n_ions[own.start]
        if height >= min_runs:
            runs = first_run[own.start] + np.arange(count * height).reshape(count, height)
            yield Replicates(
                found["precursor_id"][row[of_run[runs[:, 0]]]],
                run_ids[runs],
                ion_ids[first_ion[own.start] :][: count * length].reshape(count, length),
                cells[first_cell[runs[0, 0]] :][: count * height * length].reshape(count, height, length),
            )
