"""A column's values as clean text."""

import unicodedata

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ionrepo.loaders.sources.characters import visible

EXACT_BELOW = 1e15  # a spreadsheet keeps 15 digits
_ODD_SPACES = str.maketrans("\u00a0\u202f\u3000", "   ", "\u200b\ufeff")


def as_text(values: pa.Array) -> pa.Array:
    """Whole numbers keep their digits, where Arrow would write 2.02403250011e+11."""
    if values.type != pa.float64():
        return values.cast(pa.string())
    is_whole = pc.and_(pc.equal(pc.floor(values), values), pc.less(pc.abs(values), EXACT_BELOW))
    return pc.coalesce(pc.if_else(is_whole, values, None).cast(pa.int64()).cast(pa.string()), values.cast(pa.string()))


def _bytes(values: pa.Array) -> np.ndarray:
    """All the text in one piece, which is searched much faster than its values. That of a slice holds more."""
    return np.frombuffer(values.buffers()[2] or b"", np.uint8)


def may_hold(values: pa.Array, character: str) -> bool:
    return bool((_bytes(values) == ord(character)).any())


def is_printable_ascii(values: pa.Array) -> bool:
    codes = _bytes(values)
    return not codes.size or bool(codes.min() >= ord(" ") and codes.max() <= ord("~"))


def normalized(values: pa.Array) -> pa.Array:
    """Text that looks the same is the same: trimmed, accents composed, and nothing invisible in it."""
    if is_printable_ascii(values):
        return pc.ascii_trim_whitespace(values) if may_hold(values, " ") else values
    encoded = values.dictionary_encode()
    clean = [
        visible(unicodedata.normalize("NFC", text).translate(_ODD_SPACES).strip())
        for text in encoded.dictionary.to_pylist()
    ]
    return pa.array(clean, pa.string()).take(encoded.indices)
