"""Many precursors' stored spectra as arrays: what the functions on a whole repository take."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ionrepo.science.arrays.codes import count_distinct, groups, n_codes, slices, starts_of


@dataclass(frozen=True)
class Observations:
    """A row per run and precursor, and the rows' peaks end to end. NaN is what was not measured."""

    rows: dict[str, np.ndarray]  # precursor_id, run_id and what else was read
    peaks: dict[str, np.ndarray]  # ion_id, which is 0 for an unnamed or flagged peak, intensity, and perhaps mz
    n_peaks: np.ndarray  # of each row

    def __getitem__(self, name: str) -> np.ndarray:
        """Return a column of the rows."""
        return self.rows[name]

    @cached_property
    def row_of_peak(self) -> np.ndarray:
        """The row that each peak belongs to."""
        return np.repeat(np.arange(len(self.n_peaks)), self.n_peaks)

    @cached_property
    def first_peak(self) -> np.ndarray:
        """Where each row's peaks start."""
        return starts_of(self.n_peaks)

    @cached_property
    def is_seen(self) -> np.ndarray:
        """Whether each peak is a named ion with signal."""
        return (self.peaks["ion_id"] != 0) & (self.peaks["intensity"] > 0)

    def take(self, rows: np.ndarray) -> "Observations":
        """Return these rows with their peaks. `rows` holds positions, or is a mask."""
        n_peaks = self.n_peaks[rows]
        shift = self.first_peak[rows] - starts_of(n_peaks)  # from a row's new peaks to its old ones
        peaks = np.arange(n_peaks.sum()) + np.repeat(shift, n_peaks)
        return Observations(
            rows={name: column[rows] for name, column in self.rows.items()},
            peaks={name: column[peaks] for name, column in self.peaks.items()},
            n_peaks=n_peaks,
        )


@dataclass(frozen=True)
class Replicates:
    """One precursor's spectra, as `patterns` takes them; or a *stack* of precursors with equally many runs and ions.

    In a stack, each field has a first axis of precursors.
    """

    precursor_id: Any  # an int, or in a stack an array
    run_ids: np.ndarray  # sorted
    ion_ids: np.ndarray  # sorted
    spectra: np.ndarray  # runs x ions: 0 for an absent ion, and NaN for one that the run did not look for

    def __getitem__(self, position: int) -> "Replicates":
        """Return one precursor of a stack."""
        return Replicates(
            precursor_id=int(self.precursor_id[position]),
            run_ids=self.run_ids[position],
            ion_ids=self.ion_ids[position],
            spectra=self.spectra[position],
        )


def replicate_stacks(observations: Observations, open_run_ids: list[int], min_runs: int = 1) -> Iterator[Replicates]:
    """Yield the replicates of the precursors with `min_runs` spectra, in a stack for each shape of matrix.

    The open runs would have reported any ion, so one that they lack is absent. Other runs report only their library's.
    """
    # Until the loop, arrays without a comment have an entry per named peak.
    is_named = observations.peaks["ion_id"] != 0
    row = observations.row_of_peak[is_named]
    ion_id = observations.peaks["ion_id"][is_named]
    matrix, shape_of_matrix = _number_matrices(observations["precursor_id"], row, ion_id)
    n_matrices = len(shape_of_matrix)

    # All matrices' spectra are numbered in turn, and so are their ions.
    spectrum, first_peak_of_spectrum = groups(matrix, observations["run_id"][row])
    column, first_peak_of_column = groups(matrix, ion_id)
    row_of_spectrum = row[first_peak_of_spectrum]
    matrix_of_spectrum = matrix[first_peak_of_spectrum]
    run_ids = observations["run_id"][row_of_spectrum]  # per spectrum
    ion_ids = ion_id[first_peak_of_column]  # per column
    n_runs = np.bincount(matrix_of_spectrum, minlength=n_matrices)  # per matrix
    n_ions = np.bincount(matrix[first_peak_of_column], minlength=n_matrices)  # per matrix
    first_spectrum = starts_of(n_runs)  # per matrix
    first_column = starts_of(n_ions)  # per matrix

    # All matrices' cells lie end to end, so a stack is a slice of them.
    n_cells = n_ions[matrix_of_spectrum]  # per spectrum
    first_cell = starts_of(n_cells)  # per spectrum
    cells = np.repeat(np.where(np.isin(run_ids, open_run_ids), 0, np.nan), n_cells)
    cells[first_cell[spectrum] + column - first_column[matrix]] = observations.peaks["intensity"][is_named]

    for matrices in slices(shape_of_matrix, n_codes(shape_of_matrix)):
        first = matrices.start
        n_precursors = matrices.stop - first
        if n_runs[first] >= min_runs:
            yield Replicates(
                precursor_id=observations["precursor_id"][row_of_spectrum[first_spectrum[matrices]]],
                run_ids=_block(run_ids, first_spectrum[first], (n_precursors, n_runs[first])),
                ion_ids=_block(ion_ids, first_column[first], (n_precursors, n_ions[first])),
                spectra=_block(cells, first_cell[first_spectrum[first]], (n_precursors, n_runs[first], n_ions[first])),
            )


def _number_matrices(precursor_id: np.ndarray, row: np.ndarray, ion_id: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Number the precursors by shape and then by id. Return each peak's number, and each number's shape as a code.

    `precursor_id` has an entry per row of the observations, and the other two have one per peak.
    """
    precursor_of_row, first_rows = groups(precursor_id)
    n_precursors = len(first_rows)
    precursor = precursor_of_row[row]
    shape, _ = groups(count_distinct(precursor, row, n_precursors), count_distinct(precursor, ion_id, n_precursors))
    matrix_of_precursor, _ = groups(shape, np.arange(n_precursors))
    return matrix_of_precursor[precursor], np.sort(shape)


def _block(values: np.ndarray, start: int, shape: tuple[int, ...]) -> np.ndarray:
    """Return a view of this shape on the values from `start` on."""
    return values[start : start + math.prod(shape)].reshape(shape)
