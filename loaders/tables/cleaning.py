"""Turns a column's values into clean text, with quick checks that spare most columns the slow ways."""

import unicodedata

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ionrepo.loaders.sources.characters import visible

EXACT_BELOW = 1e15  # a spreadsheet keeps 15 digits
# No-break and wide spaces become plain ones. Zero-width spaces and byte-order marks go.
_ODD_SPACES = str.maketrans("\u00a0\u202f\u3000", "   ", "\u200b\ufeff")


def as_text(values: pa.Array) -> pa.Array:
    """Return the values as strings. Whole numbers keep their digits, where Arrow would write 2.02403250011e+11."""
    if values.type != pa.float64():
        return values.cast(pa.string())
    is_whole = pc.and_(pc.equal(pc.floor(values), values), pc.less(pc.abs(values), EXACT_BELOW))
    whole_numbers = pc.if_else(is_whole, values, None).cast(pa.int64())
    return pc.coalesce(whole_numbers.cast(pa.string()), values.cast(pa.string()))


def normalized(texts: pa.Array) -> pa.Array:
    """Return the texts trimmed, with accents composed and nothing invisible, so that what looks the same is equal."""
    if is_printable_ascii(texts):
        return pc.ascii_trim_whitespace(texts) if may_hold(texts, " ") else texts
    encoded = texts.dictionary_encode()
    clean = [
        visible(unicodedata.normalize("NFC", text).translate(_ODD_SPACES).strip())
        for text in encoded.dictionary.to_pylist()
    ]
    return pa.array(clean, pa.string()).take(encoded.indices)


def may_hold(texts: pa.Array, character: str) -> bool:
    """Return False if none of the texts holds this ASCII character. For a slice, True can be a false alarm."""
    return bool((text_bytes(texts) == ord(character)).any())


def is_printable_ascii(texts: pa.Array) -> bool:
    """Return True if all of the texts are printable ASCII. For a slice, False can be a false alarm."""
    codes = text_bytes(texts)
    return not codes.size or bool(codes.min() >= ord(" ") and codes.max() <= ord("~"))


def text_bytes(texts: pa.Array) -> np.ndarray:
    """Return the bytes of all texts in one piece, which is searched much faster than text by text.

    For a slice, these are the bytes of the whole array that it was cut from.
    """
    _validity, _offsets, characters = texts.buffers()
    return np.frombuffer(characters or b"", np.uint8)
