"""Decoding the binary arrays of an mzML spectrum: base64, then perhaps zlib, then plain numbers or Numpress."""

import re
from binascii import a2b_base64
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ionrepo.loaders.scans import mzml_tags, numpress
from ionrepo.loaders.tables.packed import inflate

ARRAY_START = re.compile(rb"<binaryDataArray[\s>]")
_BINARY_START = re.compile(rb"<binary\s*/?>")

_ZLIB = "MS:1000574"
_NO_COMPRESSION = "MS:1000576"
_NON_STANDARD_ARRAY = "MS:1000786"  # whose value says what it holds
_NUMBER_TYPES = {"MS:1000521": "<f4", "MS:1000523": "<f8", "MS:1000519": "<i4", "MS:1000522": "<i8"}
_MOBILITY_ARRAYS = (1002477, 1002816, 1002893, 1003006, 1003007, 1003008, 1003153, 1003154, 1003155, 1003156)
_CONTENTS = {"MS:1000514": "mz", "MS:1000515": "intensity"} | {f"MS:{term}": "mobility" for term in _MOBILITY_ARRAYS}

_MOST_PEAKS = 10_000_000
_MOST_BYTES_PER_NUMBER = 8
_MOST_NUMPRESS_HEADER_BYTES = 16
_MOST_NUMPRESS_BYTES_PER_NUMBER = 5


class _Encoding(NamedTuple):
    content: str  # mz, intensity or mobility
    number_type: str | None  # as NumPy names it; not needed with Numpress
    numpress_codec: str | None
    has_zlib: bool


def read_arrays(
    text: bytes, start: int, end: int, param_groups: mzml_tags.ParamGroups, default_length: str
) -> dict[str, np.ndarray]:
    """Return those of the arrays "mz", "intensity" and "mobility" that lie in `text[start:end]`.

    `default_length` is the number of peaks that the spectrum announces, as written. Raise a ValueError for damage.
    """
    arrays: dict[str, np.ndarray] = {}
    position = start
    while array := ARRAY_START.search(text, position, end):
        binary = _BINARY_START.search(text, array.start(), end)
        if not binary:
            raise ValueError("the file is damaged there")
        is_empty = binary[0].endswith(b"/>")
        position = binary.end() if is_empty else text.find(b"<", binary.end())
        header = mzml_tags.expanded(text[array.start() : binary.start()], param_groups)
        opening_tag, _, description = header.partition(">")
        encoding = _encoding_of(description)
        if encoding is None:
            continue
        if encoding.content in arrays and encoding.content != "mobility":  # which may be given in several forms
            raise ValueError("the file is damaged there")
        length = mzml_tags.attribute(mzml_tags.ARRAY_LENGTH, opening_tag) or default_length
        arrays[encoding.content] = _decode(text[binary.end() : position], length, encoding)
    return arrays


@lru_cache(maxsize=256)  # a file describes its arrays in only a few ways
def _encoding_of(description: str) -> _Encoding | None:
    """Return how an array is encoded, by the text of its terms; or None if its content is not needed."""
    terms = re.findall(r"""accession\s*=\s*["'](MS:\d+)""", description)
    content = next((_CONTENTS[term] for term in terms if term in _CONTENTS), None)
    if content is None and _NON_STANDARD_ARRAY in terms and re.search("(?i)mobility|drift", description):
        content = "mobility"
    if content is None:
        return None
    codec = next((numpress.CODECS[term] for term in terms if term in numpress.CODECS), None)
    if codec:
        return _Encoding(
            content, number_type=None, numpress_codec=codec.name, has_zlib=codec.has_zlib or _ZLIB in terms
        )
    number_type = next((_NUMBER_TYPES[term] for term in terms if term in _NUMBER_TYPES), None)
    if number_type and (_ZLIB in terms or _NO_COMPRESSION in terms):
        return _Encoding(content, number_type=number_type, numpress_codec=None, has_zlib=_ZLIB in terms)
    raise ValueError("convert the file again with zlib compression, Numpress or none")


def _decode(base64: bytes, length: str, encoding: _Encoding) -> np.ndarray:
    if b"&" in base64:  # a line break may be written as a character reference, such as &#13;
        base64 = re.sub(rb"&#\w+;", b"", base64)
    data = a2b_base64(base64)
    if data and encoding.has_zlib:
        data = inflate(data, _MOST_BYTES_PER_NUMBER * _MOST_PEAKS)
    if encoding.numpress_codec is None:
        return np.frombuffer(data, encoding.number_type)
    if not length or not _numpress_can_hold(len(data), int(length)):
        raise ValueError("its Numpress data do not have the length that it announces")
    return numpress.decode(encoding.numpress_codec, data, int(length))


def _numpress_can_hold(n_bytes: int, count: int) -> bool:
    most_bytes = _MOST_NUMPRESS_HEADER_BYTES + _MOST_NUMPRESS_BYTES_PER_NUMBER * count
    return 0 <= count <= _MOST_PEAKS and n_bytes <= most_bytes
