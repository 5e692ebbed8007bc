"""A DIA or PRM run, read once: a table of its scans, and their peaks in blocks that wait on disk or on the cluster."""

from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path

import numpy as np
import pandas as pd

from ionrepo.loaders.scans.files import kind_of
from ionrepo.loaders.scans.mzml import Piece, Spectrum, pieces, spectra
from ionrepo.loaders.scans.peaks import CENTROID_IT, looks_like_profile, require_sound
from ionrepo.loaders.sources.files import Source
from ionrepo.schema.runtime.errors import InputError, warn
from ionrepo.schema.runtime.files import shelve, unshelve
from ionrepo.schema.runtime.workers import Held, Progress, Workers, workers_for
from ionrepo.science.dia.windows import inferred_bounds, is_cyclic

MOBILITY_RANGE = ["least_mobility", "most_mobility"]
_COLUMNS = ["level", "rt_min", "centre", "low", "high", *MOBILITY_RANGE, "start", "stop"]
_HIGH_ENERGY = 2  # the function of a Waters MSE run; those after it are the lock mass
_TRIED_FOR_PROFILE = 5  # spectra of each piece
_BYTES_FOR_PROCESSES = 200_000_000


@dataclass(frozen=True)
class DiaRun:
    name: str
    scans: pd.DataFrame  # in order of time: `_COLUMNS` and `block`. A multiplexed spectrum has a row per window
    blocks: list[Held]


def read_dia(source: Source, scratch: Path, workers: Workers, progress: Progress) -> DiaRun:
    if kind_of(source) != "mzML":
        raise InputError(
            f"{source.label} is MGF, which has no isolation windows. Match the mzML, or `ionrepo search` it."
        )
    tables, blocks, notes = [], list[Held](), set[str]()
    size = source.path.stat().st_size

    def calls() -> Iterator[tuple[Piece, Path | None]]:
        done = 0
        for piece in pieces(source):
            done += len(piece.text)
            progress(f"Reading {source.name}, in MB", done >> 20, max(size, done) >> 20)
            yield piece, None if workers.is_remote else scratch

    # Threads would wait for each other's Python, and processes take a second to start.
    jobs = workers.count if size > _BYTES_FOR_PROCESSES else 1
    with nullcontext(workers) if workers.is_remote else workers_for(jobs, None, processes=True) as readers:
        for (table, own_notes), held in readers.hold(_read_piece, calls()):
            tables.append(np.column_stack([table, np.full(len(table), len(blocks))]))
            blocks.append(held)
            notes |= own_notes
    for note in sorted(notes):
        warn(f"{source.label}: {note}")
    scans = pd.DataFrame(np.vstack([np.empty((0, len(_COLUMNS) + 1)), *tables]), columns=[*_COLUMNS, "block"])
    scans = scans.astype(dict.fromkeys(("level", "start", "stop", "block"), int)).sort_values("rt_min", kind="stable")
    return DiaRun(source.stem, _with_windows(scans.reset_index(drop=True), source.label), blocks)


def peaks_of(block: Held) -> np.ndarray:
    """Rows of m/z, intensity and, where the file has it, ion mobility."""
    return unshelve(block) if isinstance(block, Path) else block


def _read_piece(piece: Piece, scratch: Path | None) -> tuple[tuple[np.ndarray, set[str]], Held]:
    notes, rows, parts, start = set[str](), [], list[np.ndarray](), 0
    usable = (own for own in spectra(piece, True, notes) if own.level == 2 or own.function <= _HIGH_ENERGY)
    for _, frame in groupby(usable, _frame):
        (first, *others), where = (own := list(frame)), f"{piece.label}, scan {own[0].number}"
        if any(len(one.intensity) != len(one.mz) or len(_mobility(one)) != len(one.mz) for one in own):
            raise InputError(f"{where}: its arrays differ in length.")
        columns = [(one.mz, one.intensity, _mobility(one))[: 2 + (first.mobility is not None)] for one in own]
        peaks = (
            np.hstack([np.array(one, np.float32) for one in columns]) if others else np.array(columns[0], np.float32)
        )
        if (peaks[0, 1:] < peaks[0, :-1]).any():
            peaks = peaks[:, peaks[0].argsort(kind="stable")]
        level = 2 if first.function == _HIGH_ENERGY else first.level
        if level == 2 and len(parts) < _TRIED_FOR_PROFILE and first.mobility is None and looks_like_profile(peaks[0]):
            raise InputError(f"{where} looks like a profile spectrum. {CENTROID_IT}")
        windows = first.windows if first.level == 2 and first.windows else [(np.nan,) * 3]
        reach = (peaks[2].min(), peaks[2].max()) if len(peaks) > 2 and peaks.size else (np.nan, np.nan)
        rows += [(level, first.rt_min, *window, *reach, start, start + peaks.shape[1]) for window in windows]
        parts.append(peaks)
        start += peaks.shape[1]
    block = np.full((max(map(len, parts), default=2), start), np.nan, np.float32)
    for peaks, stop in zip(parts, np.cumsum([own.shape[1] for own in parts]), strict=True):
        block[: len(peaks), stop - peaks.shape[1] : stop] = peaks
    require_sound(f"{piece.label}, after spectrum {piece.n_before}", block[0], block[1])
    return (np.array(rows).reshape(-1, len(_COLUMNS)), notes), shelve(block, scratch) if scratch else block


def _mobility(spectrum: Spectrum) -> np.ndarray:
    return spectrum.mz if spectrum.mobility is None else spectrum.mobility


def _frame(spectrum: Spectrum) -> object:
    """Equal for the spectra that are one scan's mobility bins. Any other stands alone."""
    if spectrum.mobility is None:
        return object()
    return spectrum.function, spectrum.level, spectrum.rt_min, [own[0] for own in spectrum.windows]


def _with_windows(scans: pd.DataFrame, label: str) -> pd.DataFrame:
    fragments = scans[scans["level"] == 2]
    if fragments.empty:
        raise InputError(f"{label} has no fragment spectra (MS2), so there is nothing to match.")
    if scans["rt_min"].isna().any():
        raise InputError(f"{label} has scans without a retention time. Convert it again with msconvert.")
    if not is_cyclic(fragments["rt_min"].to_numpy(), fragments["centre"].to_numpy()):
        raise InputError(
            f"{label} looks like DDA: it does not return to its isolation windows, so there are no chromatograms. "
            "Identify it with `ionrepo search`, and match the result."
        )
    unstated = fragments[~(fragments["low"] < fragments["high"])]
    scans.loc[unstated.index, ["low", "high"]] = 0, np.inf
    if len(centred := unstated.dropna(subset="centre")):
        scans.loc[centred.index, ["low", "high"]] = np.column_stack(inferred_bounds(centred["centre"].to_numpy()))
        if np.isfinite(width := (scans["high"] - scans["low"])[centred.index].median()):
            warn(f"{label} does not state its windows' widths. From their centres, they are about {width:.3g} m/z.")
    return scans
