"""A DIA or PRM run, read once: a table of its scans, and their peaks in blocks that wait on disk or on the cluster."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from ionrepo.loaders.scans.files import kind_of
from ionrepo.loaders.scans.mzml import MS1_AND_MS2, IsolationWindow, Piece, Spectrum, pieces, spectra, warn_of_notes
from ionrepo.loaders.scans.peaks import require_centroided, require_possible_peaks
from ionrepo.loaders.sources.source import Source
from ionrepo.schema.runtime.errors import InputError, warn
from ionrepo.schema.runtime.files import shelve, unshelve
from ionrepo.schema.runtime.messages import task
from ionrepo.schema.runtime.workers import Held, Progress, Workers, workers_for
from ionrepo.science.dia.windows import inferred_bounds, is_cyclic

MOBILITY_RANGE = ["least_mobility", "most_mobility"]
_SCAN_COLUMNS = ["level", "rt_min", "centre", "low", "high", *MOBILITY_RANGE, "start", "stop"]
_MZ, _INTENSITY, _MOBILITY = range(3)  # the rows of an array of peaks
_NO_WINDOW = IsolationWindow(centre=np.nan, low=np.nan, high=np.nan)
# A Waters MSE run has its fragments in function 2, though as MS1 spectra. The functions after it are the lock mass.
_HIGH_ENERGY_FUNCTION = 2
_SCANS_CHECKED_FOR_PROFILE = 5  # at the start of each piece
_BYTES_FOR_PROCESSES = 200_000_000  # a smaller file is not worth the second that processes take to start


@dataclass(frozen=True)
class DiaRun:
    """A run's scans and their peaks.

    `scans` has a row per scan, in order of time; a multiplexed spectrum has a row per window. Its columns are:

        level, rt_min                  the MS level and the retention time
        centre, low, high              the isolation window's m/z; NaN for MS1
        least_mobility, most_mobility  the range of the peaks' ion mobility; NaN without
        block, start, stop             its peaks are `peaks_of(blocks[block])[:, start:stop]`, sorted by m/z
    """

    name: str
    scans: pd.DataFrame
    blocks: list[Held]


class _PieceSummary(NamedTuple):
    scans: np.ndarray  # a row per scan and window, with the _SCAN_COLUMNS
    notes: set[str]


def read_dia(source: Source, scratch: Path, workers: Workers, progress: Progress) -> DiaRun:
    """Return the run in an mzML file. Raise an InputError for one that has no chromatograms of fragments."""
    if kind_of(source) != "mzML":
        raise InputError(
            f"{source.label} is MGF, which has no isolation windows. Match the mzML, or identify this file with "
            f"{task('search')}."
        )
    file_bytes = source.path.stat().st_size
    blocks_folder = None if workers.is_remote else scratch

    def calls() -> Iterator[tuple[Piece, Path | None]]:
        bytes_read = 0
        for piece in pieces(source):
            bytes_read += len(piece.text)  # which comes to more than the file's size if that is compressed
            progress(f"Reading {source.name}, in MB", bytes_read // 2**20, max(file_bytes, bytes_read) // 2**20)
            yield piece, blocks_folder

    scans_by_block: list[np.ndarray] = []
    blocks: list[Held] = []
    notes: set[str] = set()
    with _readers(workers, file_bytes) as readers:
        for summary, block in readers.hold(_read_piece, calls()):
            scans_by_block.append(summary.scans)
            blocks.append(block)
            notes |= summary.notes
    warn_of_notes(source, notes)
    scans = _scan_table(scans_by_block)
    _require_chromatograms(scans, source.label)
    _fill_in_window_bounds(scans, source.label)
    return DiaRun(name=source.stem, scans=scans, blocks=blocks)


def peaks_of(block: Held) -> np.ndarray:
    """Return a block's peaks, a column each. The rows are m/z, intensity and, where the file has it, ion mobility."""
    return unshelve(block) if isinstance(block, Path) else block


def _readers(workers: Workers, file_bytes: int) -> AbstractContextManager[Workers]:
    """Return the workers for decoding. Local ones are processes, as threads would wait for each other's Python."""
    if workers.is_remote:
        return nullcontext(workers)
    jobs = workers.count if file_bytes > _BYTES_FOR_PROCESSES else 1
    return workers_for(jobs, scheduler=None, processes=True)


def _read_piece(piece: Piece, blocks_folder: Path | None) -> tuple[_PieceSummary, Held]:
    """Return a piece's scans, and the block of their peaks: as a file in `blocks_folder`, if there is one."""
    notes: set[str] = set()
    without_lock_mass = (
        spectrum
        for spectrum in spectra(piece, MS1_AND_MS2, notes)
        if spectrum.level == 2 or spectrum.function <= _HIGH_ENERGY_FUNCTION
    )
    rows = []
    peaks_by_scan: list[np.ndarray] = []
    start = 0
    for _, spectra_of_scan in groupby(without_lock_mass, _scan_key):
        mobility_bins = list(spectra_of_scan)
        first = mobility_bins[0]
        where = f"{piece.label}, scan {first.number}"
        peaks = _sorted_peaks(mobility_bins, where)
        level = 2 if first.function == _HIGH_ENERGY_FUNCTION else first.level
        if level == 2 and first.mobility is None and len(peaks_by_scan) < _SCANS_CHECKED_FOR_PROFILE:
            require_centroided(where, peaks[_MZ])
        least_mobility, most_mobility = _mobility_range(peaks)
        stop = start + peaks.shape[1]
        windows = first.windows if first.level == 2 and first.windows else [_NO_WINDOW]
        for centre, low, high in windows:
            rows.append((level, first.rt_min, centre, low, high, least_mobility, most_mobility, start, stop))
        peaks_by_scan.append(peaks)
        start = stop
    block = _as_block(peaks_by_scan)
    require_possible_peaks(f"{piece.label}, after spectrum {piece.n_spectra_before}", block[_MZ], block[_INTENSITY])
    summary = _PieceSummary(scans=np.array(rows).reshape(-1, len(_SCAN_COLUMNS)), notes=notes)
    return summary, shelve(block, blocks_folder) if blocks_folder else block


def _scan_key(spectrum: Spectrum) -> object:
    """Return what is equal for the spectra that are the mobility bins of one scan. Any other spectrum stands alone."""
    if spectrum.mobility is None:
        return object()
    return spectrum.function, spectrum.level, spectrum.rt_min, [window.centre for window in spectrum.windows]


def _sorted_peaks(mobility_bins: list[Spectrum], where: str) -> np.ndarray:
    """Return the peaks of one scan's spectra in order of m/z, with the rows that `peaks_of` describes."""
    peaks_by_bin = []
    for spectrum in mobility_bins:
        arrays = [spectrum.mz, spectrum.intensity]
        if spectrum.mobility is not None:
            arrays.append(spectrum.mobility)
        if len(set(map(len, arrays))) > 1:
            raise InputError(f"{where}: its arrays differ in length.")
        peaks_by_bin.append(np.array(arrays, np.float32))
    peaks = np.hstack(peaks_by_bin) if len(peaks_by_bin) > 1 else peaks_by_bin[0]
    mz = peaks[_MZ]
    is_sorted = not (mz[1:] < mz[:-1]).any()
    return peaks if is_sorted else peaks[:, mz.argsort(kind="stable")]


def _mobility_range(peaks: np.ndarray) -> tuple[float, float]:
    if len(peaks) > _MOBILITY and peaks.size:
        return peaks[_MOBILITY].min(), peaks[_MOBILITY].max()
    return np.nan, np.nan


def _as_block(peaks_by_scan: list[np.ndarray]) -> np.ndarray:
    """Return the scans' peaks side by side. If only some of the scans have ion mobility, the others' is NaN."""
    n_rows = max(map(len, peaks_by_scan), default=2)
    n_peaks = sum(peaks.shape[1] for peaks in peaks_by_scan)
    block = np.full((n_rows, n_peaks), np.nan, np.float32)
    start = 0
    for peaks in peaks_by_scan:
        stop = start + peaks.shape[1]
        block[: len(peaks), start:stop] = peaks
        start = stop
    return block


def _scan_table(scans_by_block: list[np.ndarray]) -> pd.DataFrame:
    columns = [*_SCAN_COLUMNS, "block"]
    parts = [np.column_stack([scans, np.full(len(scans), block)]) for block, scans in enumerate(scans_by_block)]
    rows = np.vstack(parts) if parts else np.empty((0, len(columns)))
    table = pd.DataFrame(rows, columns=columns).astype({"level": int, "start": int, "stop": int, "block": int})
    return table.sort_values("rt_min", kind="stable").reset_index(drop=True)


def _require_chromatograms(scans: pd.DataFrame, label: str) -> None:
    """Raise an InputError unless the run fragments the same windows again and again, at known times."""
    ms2 = scans[scans["level"] == 2]
    if ms2.empty:
        raise InputError(f"{label} has no fragment spectra (MS2), so there is nothing to match.")
    if scans["rt_min"].isna().any():
        raise InputError(f"{label} has scans without a retention time. Convert it again with msconvert.")
    if not is_cyclic(ms2["rt_min"].to_numpy(), ms2["centre"].to_numpy()):
        raise InputError(
            f"{label} looks like DDA: it does not return to its isolation windows, so there are no chromatograms. "
            f"Identify it with {task('search')}, and match the result."
        )


def _fill_in_window_bounds(scans: pd.DataFrame, label: str) -> None:
    """Set `low` and `high` of the MS2 scans that lack them: from the windows' centres, and without one to all m/z."""
    unbounded = scans[(scans["level"] == 2) & ~(scans["low"] < scans["high"])]
    scans.loc[unbounded.index, ["low", "high"]] = 0, np.inf
    centred = unbounded.dropna(subset="centre")
    if centred.empty:
        return
    scans.loc[centred.index, ["low", "high"]] = np.column_stack(inferred_bounds(centred["centre"].to_numpy()))
    width = (scans["high"] - scans["low"])[centred.index].median()
    if np.isfinite(width):
        warn(f"{label} does not state its windows' widths. From their centres, they are about {width:.3g} m/z.")
