"""mzML, indexed or not, as pieces of whole spectra that can be read side by side.

The reader looks only for the terms that it needs, and builds no tree. docs/performance.md shows what that saves.
"""

import codecs
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ionrepo.loaders.scans import mzml_tags as tags
from ionrepo.loaders.scans.mzml_arrays import ARRAY_START, read_arrays
from ionrepo.loaders.scans.peaks import ADVICE_TO_CENTROID, checked_scan
from ionrepo.loaders.sources.source import Source
from ionrepo.loaders.tables.encodings import wide_encoding
from ionrepo.schema.runtime.errors import InputError, warn
from ionrepo.science.spectra.scans import Scan

MS1_AND_MS2 = (1, 2)
_MS2_ONLY = (2,)

_SPECTRUM_START = re.compile(rb"<spectrum\s")
_SPECTRUM_END = b"</spectrum>"
_FILE_END = b"</mzML>"
_SCAN_IN_ID = re.compile(r"\bscan(?:Id)?=(\d+)")
_FUNCTION_IN_ID = re.compile(r"\bfunction=(\d+)")
_UNIT_OF_SECONDS = "UO:0000010"

_PIECE_BYTES = 4 * 2**20
_LARGEST_SPECTRUM_BYTES = 2**29
_BYTES_TO_TELL_ENCODING = 200


@dataclass(frozen=True)
class Piece:
    """Some whole spectra of a file, with all that is needed to read them."""

    label: str  # of the file
    text: bytes
    param_groups: tags.ParamGroups
    n_spectra_before: int


class IsolationWindow(NamedTuple):
    """The m/z that were isolated for fragmentation. `low` and `high` are NaN where the file does not state them."""

    centre: float
    low: float
    high: float


class Spectrum(NamedTuple):
    """A spectrum as the file has it: its peaks are neither checked nor sorted."""

    number: int
    function: int  # of a Waters run; else 0
    level: int
    rt_min: float
    precursor_mz: float
    charges: tuple[int, ...]
    windows: list[IsolationWindow]  # several, for a multiplexed spectrum
    mz: np.ndarray
    intensity: np.ndarray
    mobility: np.ndarray | None  # of each peak


def read_mzml(source: Source, *, with_ms1: bool) -> Iterator[Scan]:
    """Yield a file's MS2 scans, and if asked its MS1 scans, in order. At the end, warn of what was left out."""
    levels = MS1_AND_MS2 if with_ms1 else _MS2_ONLY
    notes: set[str] = set()
    for piece in pieces(source):
        for spectrum in spectra(piece, levels, notes):
            yield _as_scan(spectrum, source.label)
    warn_of_notes(source, notes)


def warn_of_notes(source: Source, notes: set[str]) -> None:
    """Give the user a warning for each of the notes that `spectra` has collected on a file."""
    for note in sorted(notes):
        warn(f"{source.label}: {note}")


def _as_scan(spectrum: Spectrum, label: str) -> Scan:
    first = spectrum.windows[0] if spectrum.windows else None
    return checked_scan(
        f"{label}, scan {spectrum.number}",
        spectrum.number,
        spectrum.mz,
        spectrum.intensity,
        level=spectrum.level,
        rt_min=spectrum.rt_min,
        precursor_mz=spectrum.precursor_mz,
        charges=spectrum.charges,
        window=(first.low, first.high) if first and first.low < first.high else None,
    )


def pieces(source: Source) -> Iterator[Piece]:
    """Yield a file's spectra in pieces of a few MB. After the last, raise an InputError if the file is cut short."""
    param_groups = None  # known once the first spectrum has been reached
    pending = b""  # read, and not yet in a piece
    n_spectra = 0
    is_past_spectra = False
    has_file_end = False
    for block in _blocks(source):
        pending += block
        if param_groups is None:
            param_groups = _param_groups_if_complete(pending)
        if param_groups is not None and not is_past_spectra and _SPECTRUM_END in pending:
            cut = pending.rfind(_SPECTRUM_END) + len(_SPECTRUM_END)
            piece = Piece(label=source.label, text=pending[:cut], param_groups=param_groups, n_spectra_before=n_spectra)
            pending = pending[cut:]
            yield piece
            n_spectra += piece.text.count(_SPECTRUM_END)
        has_file_end |= _FILE_END in pending
        is_past_spectra = is_past_spectra or b"</spectrumList>" in pending or b"<chromatogramList" in pending
        if is_past_spectra:
            pending = pending[-len(_FILE_END) :]  # only the file's end is still sought, which two blocks may share
        elif len(pending) > _LARGEST_SPECTRUM_BYTES:
            break
    if not has_file_end:
        raise InputError(
            f"{source.label} is cut short or damaged, after {n_spectra:,} spectra. Copy or convert it again."
        )


def _param_groups_if_complete(file_start: bytes) -> tags.ParamGroups | None:
    """Return the groups of terms, or None if the text does not reach the first spectrum, which follows them all."""
    first_spectrum = _SPECTRUM_START.search(file_start)
    return tags.read_param_groups(file_start[: first_spectrum.start()]) if first_spectrum else None


def _blocks(source: Source) -> Iterator[bytes]:
    """Yield the file's content, as UTF-8 if its own encoding has several bytes for every character."""
    encoding = wide_encoding(source.head(_BYTES_TO_TELL_ENCODING))
    with source.open() as file:
        blocks = iter(partial(file.read, _PIECE_BYTES), b"")
        if encoding:
            yield from (text.encode() for text in codecs.iterdecode(blocks, encoding, "replace"))
        else:
            yield from blocks


def spectra(piece: Piece, levels: tuple[int, ...], notes: set[str]) -> Iterator[Spectrum]:
    """Yield a piece's centroided spectra of positive ions, at these MS levels.

    What the user should know of them and of the others is added to `notes`.
    """
    text = piece.text
    n_spectra = piece.n_spectra_before
    end = 0
    while opening := _SPECTRUM_START.search(text, end):
        n_spectra += 1
        end = text.find(_SPECTRUM_END, opening.start())
        first_array = ARRAY_START.search(text, opening.start(), end)
        header_end = first_array.start() if first_array else end
        header = tags.expanded(text[opening.start() : header_end], piece.param_groups)
        native_id = tags.attribute(tags.ID, header)
        scan = _SCAN_IN_ID.search(native_id)
        number = int(scan[1]) if scan else n_spectra
        where = f"{piece.label}, scan {number}"
        terms = tags.find_terms(header)
        try:
            level = tags.first_number(terms, tags.MS_LEVEL)
            if level in levels and _is_usable(terms, level, where, notes):
                n_peaks = tags.attribute(tags.ARRAY_LENGTH, header)
                arrays = read_arrays(text, header_end, end, piece.param_groups, default_length=n_peaks)
                yield _spectrum(number, native_id, int(level), terms, arrays)
        except ValueError as error:
            raise InputError(f"{where} cannot be read: {error}.") from None


def _is_usable(terms: tags.Terms, level: float, where: str, notes: set[str]) -> bool:
    """Return whether a spectrum is centroided and of positive ions, and add what is unusual about it to `notes`.

    Raise an InputError for an MS2 spectrum in profile mode, as nothing could be done with such a file.
    """
    is_ms2 = level == 2
    is_profile = tags.PROFILE_SPECTRUM in terms
    is_negative = tags.NEGATIVE_SCAN in terms
    if is_profile and is_ms2:
        raise InputError(f"{where} is in profile mode. {ADVICE_TO_CENTROID}")
    if is_profile:
        notes.add(f"its MS1 spectra are in profile mode, and were left out. {ADVICE_TO_CENTROID}")
    elif is_negative:
        notes.add("scans of negative ions were left out.")
    elif is_ms2 and not terms.keys().isdisjoint(tags.ELECTRON_DISSOCIATIONS):
        notes.add("it has ETD or ECD spectra, whose c and z ions only your own annotation rules can name.")
    if is_ms2 and tags.FILTER_STRING in terms:
        filter_string = tags.attribute(tags.VALUE, terms[tags.FILTER_STRING][0])
        if filter_string.startswith("ITMS"):
            notes.add("it has ion-trap spectra, which need a fragment tolerance of about 0.5Da.")
    return not is_profile and not is_negative


def _spectrum(number: int, native_id: str, level: int, terms: tags.Terms, arrays: dict[str, np.ndarray]) -> Spectrum:
    function = _FUNCTION_IN_ID.search(native_id)
    selected_mz = tags.first_number(terms, tags.SELECTED_ION_MZ)
    precursor_mz = selected_mz if selected_mz > 0 else tags.first_number(terms, tags.ISOLATION_TARGET_MZ)
    if tags.CHARGE in terms:
        charges = [tags.first_number(terms, tags.CHARGE)]
    else:
        charges = tags.all_numbers(terms, tags.POSSIBLE_CHARGE)
    mz = arrays.get("mz", np.empty(0))
    return Spectrum(
        number=number,
        function=int(function[1]) if function else 0,
        level=level,
        rt_min=_rt_min(terms),
        precursor_mz=precursor_mz,
        charges=tuple(int(charge) for charge in charges if charge > 0),
        windows=_isolation_windows(terms, precursor_mz),
        mz=mz,
        intensity=arrays.get("intensity", np.empty(0)),
        mobility=arrays["mobility"] if "mobility" in arrays else _mobility_of_whole_spectrum(terms, len(mz)),
    )


def _rt_min(terms: tags.Terms) -> float:
    time_tag = terms.get(tags.SCAN_START_TIME, [""])[0]
    is_in_seconds = _UNIT_OF_SECONDS in time_tag or "second" in time_tag
    return tags.first_number(terms, tags.SCAN_START_TIME) / (60 if is_in_seconds else 1)


def _mobility_of_whole_spectrum(terms: tags.Terms, n_peaks: int) -> np.ndarray | None:
    """Return the spectrum's one ion mobility for each of its peaks, or None if it states none."""
    for term in (tags.INVERSE_REDUCED_MOBILITY, tags.DRIFT_TIME):
        if term in terms:
            return np.full(n_peaks, tags.first_number(terms, term))
    return None


def _isolation_windows(terms: tags.Terms, precursor_mz: float) -> list[IsolationWindow]:
    centres = [centre for centre in tags.all_numbers(terms, tags.ISOLATION_TARGET_MZ) if centre > 0]
    if not centres and precursor_mz > 0:
        centres = [precursor_mz]
    lower_offsets = tags.all_numbers(terms, tags.ISOLATION_LOWER_OFFSET)
    upper_offsets = tags.all_numbers(terms, tags.ISOLATION_UPPER_OFFSET)
    if not len(centres) == len(lower_offsets) == len(upper_offsets):  # then the first offsets stand for all windows
        lower_offsets = [lower_offsets[0] if lower_offsets else math.nan] * len(centres)
        upper_offsets = [upper_offsets[0] if upper_offsets else math.nan] * len(centres)
    return [
        IsolationWindow(centre=centre, low=centre - lower, high=centre + upper)
        for centre, lower, upper in zip(centres, lower_offsets, upper_offsets, strict=True)
    ]
