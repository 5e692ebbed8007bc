"""mzML, indexed or not, as pieces of whole spectra that can be read side by side.

It looks only for the terms that it needs, and builds no tree: see docs/performance.md for what that saves.
"""

import codecs
import math
import re
from binascii import a2b_base64
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from ionrepo.loaders.scans import numpress
from ionrepo.loaders.scans.peaks import CENTROID_IT, checked_scan
from ionrepo.loaders.sources.files import Source
from ionrepo.loaders.tables.packed import inflate
from ionrepo.loaders.tables.text import wide_encoding
from ionrepo.schema.runtime.errors import InputError, warn
from ionrepo.science.spectra.scans import Scan

_LEVEL, _PROFILE, _NEGATIVE, _TIME, _FILTER = "1000511", "1000128", "1000129", "1000016", "1000512"
_SELECTED, _CHARGE, _POSSIBLE_CHARGE = "1000744", "1000041", "1000633"
_ISOLATION = _TARGET, _BELOW, _ABOVE = "1000827", "1000828", "1000829"
_MOBILITY = ("1002815", "1002476")  # of a whole spectrum: 1/K0, or drift time
_BY_ELECTRONS = ("1000598", "1000250", "1002631", "1003182")
_WANTED = (_LEVEL, _PROFILE, _NEGATIVE, _TIME, _FILTER, _SELECTED, _CHARGE, _POSSIBLE_CHARGE)
_TERM = re.compile(rf"""accession\s*=\s*["']MS:({"|".join(_WANTED + _ISOLATION + _MOBILITY + _BY_ELECTRONS)})["']""")
_VALUE, _ID, _REF, _LENGTH = (
    re.compile(rf"""\s{name}\s*=\s*(?:"([^"]*)|'([^']*))""")
    for name in ("value", "id", "ref", "(?:defaultA|a)rrayLength")
)
_GROUP = re.compile(r"<referenceableParamGroup(\s[^>]*(?<!/))>(.*?)</referenceableParamGroup>", re.DOTALL)
_SPECTRUM, _ARRAY, _BINARY = (
    re.compile(own) for own in (rb"<spectrum\s", rb"<binaryDataArray[\s>]", rb"<binary\s*/?>")
)
_END = b"</spectrum>"

_ZLIB, _PLAIN = "MS:1000574", "MS:1000576"
_TYPES = {"MS:1000521": "<f4", "MS:1000523": "<f8", "MS:1000519": "<i4", "MS:1000522": "<i8"}
_ARRAYS = {"MS:1000514": "mz", "MS:1000515": "intensity"} | {
    f"MS:{number}": "mobility"
    for number in (1002477, 1002816, 1002893, *range(1003006, 1003009), *range(1003153, 1003157))
}
_MOST_PEAKS = 10_000_000
_PIECE_BYTES, _LARGEST_SPECTRUM_BYTES = 4 * 2**20, 2**29


@dataclass(frozen=True)
class Piece:
    label: str
    text: bytes
    groups: dict[str, str]  # the terms that spectra may refer to
    n_before: int  # spectra


class Spectrum(NamedTuple):
    """As the file has it."""

    number: int
    function: int  # of a Waters run; else 0
    level: int
    rt_min: float
    precursor_mz: float
    charges: tuple[int, ...]
    windows: list[tuple[float, float, float]]  # centre, low and high; the last two may be NaN
    mz: np.ndarray
    intensity: np.ndarray
    mobility: np.ndarray | None


def read_mzml(source: Source, with_ms1: bool) -> Iterator[Scan]:
    notes = set[str]()
    for piece in pieces(source):
        for own in spectra(piece, with_ms1, notes):
            _, low, high = own.windows[0] if own.windows else (0, 0, 0)
            described = {name: getattr(own, name) for name in ("level", "rt_min", "precursor_mz", "charges")}
            where, window = f"{source.label}, scan {own.number}", (low, high) if low < high else None
            yield checked_scan(where, own.number, own.mz, own.intensity, window=window, **described)
    for note in sorted(notes):
        warn(f"{source.label}: {note}")


def pieces(source: Source) -> Iterator[Piece]:
    groups, rest, count, is_past_spectra, is_whole = None, b"", 0, False, False
    for block in _blocks(source):
        rest += block
        if groups is None and (first := _SPECTRUM.search(rest)):
            found = _GROUP.findall(rest[: first.start()].decode("latin-1"))
            groups = {_attribute(_ID, tag): terms for tag, terms in found}
        if groups is not None and not is_past_spectra and (end := rest.rfind(_END)) >= 0:
            text, rest = rest[: end + len(_END)], rest[end + len(_END) :]
            yield Piece(source.label, text, groups, count)
            count += text.count(_END)
        is_whole |= b"</mzML>" in rest
        if is_past_spectra := is_past_spectra or b"</spectrumList>" in rest or b"<chromatogramList" in rest:
            rest = rest[-len(b"</mzML>") :]
        elif len(rest) > _LARGEST_SPECTRUM_BYTES:
            break
    if not is_whole:
        raise InputError(f"{source.label} is cut short or damaged, after {count:,} spectra. Copy or convert it again.")


def _blocks(source: Source) -> Iterator[bytes]:
    encoding = wide_encoding(source.head(200))
    with source.open() as file:
        blocks = iter(partial(file.read, _PIECE_BYTES), b"")
        yield from (text.encode() for text in codecs.iterdecode(blocks, encoding, "replace")) if encoding else blocks


def spectra(piece: Piece, with_ms1: bool, notes: set[str]) -> Iterator[Spectrum]:
    """The centroided MS2 spectra of positive ions, and perhaps MS1. What else it meets is added to `notes`."""
    text, end, count = piece.text, 0, piece.n_before
    while found := _SPECTRUM.search(text, end):
        start, end, count = found.start(), text.find(_END, found.start()), count + 1
        first_array = _ARRAY.search(text, start, end)
        header = _expanded(text[start : first_array.start() if first_array else end], piece.groups)
        name = _attribute(_ID, header)
        number = int(written[1]) if (written := re.search(r"\bscan(?:Id)?=(\d+)", name)) else count
        where, terms = f"{piece.label}, scan {number}", _terms(header)
        try:
            if (level := _number(terms, _LEVEL)) not in (1, 2)[not with_ms1 :] or not _is_usable(terms, where, notes):
                continue
            arrays = _arrays(text, first_array, end, piece.groups, _attribute(_LENGTH, header))
            mz, mobility = arrays.get("mz", np.empty(0)), arrays.get("mobility")
            if mobility is None and (stated := next((own for own in _MOBILITY if own in terms), None)):
                mobility = np.full(len(mz), _number(terms, stated))
            is_seconds = any(unit in terms.get(_TIME, [""])[0] for unit in ("UO:0000010", "second"))
            charges = [_number(terms, _CHARGE)] if _CHARGE in terms else _numbers(terms, _POSSIBLE_CHARGE)
            precursor_mz = selected if (selected := _number(terms, _SELECTED)) > 0 else _number(terms, _TARGET)
            yield Spectrum(
                number,
                int(function[1]) if (function := re.search(r"\bfunction=(\d+)", name)) else 0,
                int(level),
                _number(terms, _TIME) / (60 if is_seconds else 1),
                precursor_mz,
                tuple(int(charge) for charge in charges if charge > 0),
                _windows(terms, precursor_mz),
                mz,
                arrays.get("intensity", np.empty(0)),
                mobility,
            )
        except ValueError as error:
            raise InputError(f"{where} cannot be read: {error}.") from None


def _attribute(pattern: re.Pattern[str], text: str) -> str:
    return (found[1] or found[2] or "") if (found := pattern.search(text)) else ""


def _expanded(written: bytes, groups: dict[str, str]) -> str:
    """Without comments, and followed by the groups of terms that it refers to."""
    text = written.decode("latin-1")
    if "<!--" in text:
        text = re.sub(r"<!--.*?-->", "", text, flags=re.DOTALL)
    if groups and "ParamGroupRef" in text:
        text += "".join(groups.get(one or other, "") for one, other in _REF.findall(text))
    return text + "<"


def _terms(header: str) -> dict[str, list[str]]:
    """The tags of each wanted accession, in order."""
    terms: dict[str, list[str]] = {}
    for found in _TERM.finditer(header):
        place = found.start()
        terms.setdefault(found[1], []).append(header[header.rfind("<", 0, place) : header.find("<", place)])
    return terms


def _numbers(terms: dict[str, list[str]], accession: str) -> list[float]:
    return [float(_attribute(_VALUE, tag) or "nan") for tag in terms.get(accession, ())]


def _number(terms: dict[str, list[str]], accession: str) -> float:
    return float(_attribute(_VALUE, terms[accession][0]) or "nan") if accession in terms else math.nan


def _is_usable(terms: dict[str, list[str]], where: str, notes: set[str]) -> bool:
    is_survey = _number(terms, _LEVEL) == 1
    if _PROFILE in terms and not is_survey:
        raise InputError(f"{where} is in profile mode. {CENTROID_IT}")
    if _PROFILE in terms:
        notes.add(f"its MS1 spectra are in profile mode, and were left out. {CENTROID_IT}")
    elif _NEGATIVE in terms:
        notes.add("scans of negative ions were left out.")
    elif not is_survey and not terms.keys().isdisjoint(_BY_ELECTRONS):
        notes.add("it has ETD or ECD spectra, whose c and z ions only your own annotation rules can name.")
    if not is_survey and _FILTER in terms and _attribute(_VALUE, terms[_FILTER][0]).startswith("ITMS"):
        notes.add("it has ion-trap spectra, which need a fragment tolerance of about 0.5Da.")
    return _PROFILE not in terms and _NEGATIVE not in terms


def _windows(terms: dict[str, list[str]], precursor_mz: float) -> list[tuple[float, float, float]]:
    """Several, for a multiplexed spectrum."""
    centres, below, above = (_numbers(terms, accession) for accession in _ISOLATION)
    centres = [own for own in centres if own > 0] or [precursor_mz] * (precursor_mz > 0)
    if not len(centres) == len(below) == len(above):
        below, above = ((own or [math.nan])[:1] * len(centres) for own in (below, above))
    return [(own, own - less, own + more) for own, less, more in zip(centres, below, above, strict=True)]


def _arrays(
    text: bytes, found: re.Match[bytes] | None, end: int, groups: dict[str, str], length: str
) -> dict[str, np.ndarray]:
    arrays: dict[str, np.ndarray] = {}
    while found:
        if not (binary := _BINARY.search(text, found.start(), end)):
            raise ValueError("the file is damaged there")
        tag, _, described = _expanded(text[found.start() : binary.start()], groups).partition(">")
        stop = binary.end() if binary[0].endswith(b"/>") else text.find(b"<", binary.end())
        name, kind, codec, has_zlib = _encoding(described)
        if name in arrays and name != "mobility":
            raise ValueError("the file is damaged there")
        if name:
            arrays[name] = _decoded(
                text[binary.end() : stop], _attribute(_LENGTH, tag) or length, kind, codec, has_zlib
            )
        found = _ARRAY.search(text, stop, end)
    return arrays


@lru_cache(maxsize=256)
def _encoding(described: str) -> tuple[str, str, str, bool]:
    """What an array holds, the type of its numbers or its Numpress codec, and whether zlib follows."""
    terms = re.findall(r"""accession\s*=\s*["'](MS:\d+)""", described)
    is_named_mobility = "MS:1000786" in terms and re.search("(?i)mobility|drift", described)
    if not (name := next((_ARRAYS[own] for own in terms if own in _ARRAYS), "mobility" if is_named_mobility else "")):
        return "", "", "", False
    kind = next((_TYPES[own] for own in terms if own in _TYPES), "")
    codec, has_zlib = next((numpress.CODECS[own] for own in terms if own in numpress.CODECS), ("", False))
    if not (codec or (kind and {_ZLIB, _PLAIN}.intersection(terms))):
        raise ValueError("convert the file again with zlib compression, Numpress or none")
    return name, kind, codec, has_zlib or _ZLIB in terms


def _decoded(encoded: bytes, length: str, kind: str, codec: str, has_zlib: bool) -> np.ndarray:
    data = a2b_base64(re.sub(rb"&#\w+;", b"", encoded) if b"&" in encoded else encoded)
    if data and has_zlib:
        data = inflate(data, 8 * _MOST_PEAKS)
    if not codec:
        return np.frombuffer(data, kind)
    if not length or not 0 <= int(length) <= _MOST_PEAKS or len(data) > 16 + 5 * int(length):
        raise ValueError("its Numpress data do not have the length that it announces")
    return numpress.decode(codec, data, int(length))
