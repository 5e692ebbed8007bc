"""The three MS-Numpress codecs of mzML.

pynumpress ends the whole process on data that stop within a number, so it is never given any. `slof` has two bytes for
each number, and its length can simply be checked. `linear` and `pic` have one to nine half bytes for each, so they are
decoded with padding at their end, and the numbers that come out tell whether the data were whole.
"""

from typing import NamedTuple

import numpy as np


class Codec(NamedTuple):
    """How an array is packed."""

    name: str  # linear, pic or slof
    has_zlib: bool  # whether the result was then compressed


CODECS = {
    "MS:1002312": Codec("linear", has_zlib=False),
    "MS:1002313": Codec("pic", has_zlib=False),
    "MS:1002314": Codec("slof", has_zlib=False),
    "MS:1002746": Codec("linear", has_zlib=True),
    "MS:1002747": Codec("pic", has_zlib=True),
    "MS:1002748": Codec("slof", has_zlib=True),
}
_SCALE_BYTES = 8  # linear and slof start with their scaling factor
_SLOF_NUMBER_BYTES = 2
_LINEAR_START_BYTES = 4  # for each of linear's first two numbers
# Each half byte of this is a whole number. One that is cut short takes at most eight more, so it ends within it.
_PADDING = b"\x88" * 4
_NUMBERS_IN_PADDING = 8
_OTHER_PADDING = b"\x77" * 4 + _PADDING


def decode(codec: str, data: bytes, count: int) -> np.ndarray:
    """Return the `count` numbers that the data hold. Raise a ValueError if they hold any other number of them."""
    if not count:
        return np.empty(0)
    if _has_possible_length(codec, len(data), count):
        if codec == "slof":
            return _decode_unchecked(codec, data)
        values = _decode_unchecked(codec, data + _PADDING)
        if _is_whole(codec, data, values, count):
            return values[:count]
    raise ValueError("its Numpress data are damaged")


def _has_possible_length(codec: str, n_bytes: int, count: int) -> bool:
    if codec == "slof":
        return n_bytes == _SCALE_BYTES + _SLOF_NUMBER_BYTES * count
    if codec == "pic":
        return n_bytes >= 1
    if count == 1:
        return n_bytes == _SCALE_BYTES + _LINEAR_START_BYTES
    return n_bytes >= _SCALE_BYTES + 2 * _LINEAR_START_BYTES


def _is_whole(codec: str, data: bytes, padded_values: np.ndarray, count: int) -> bool:
    """Return whether the data hold exactly `count` numbers, given what they decode to with the padding."""
    if len(padded_values) == count + _NUMBERS_IN_PADDING:
        return True
    # The padding gives only one number after the zero that fills up an odd number of half bytes. It also gives one if
    # the last number was cut short, but that number then depends on the padding.
    if len(padded_values) == count + 1:
        return np.array_equal(padded_values[:count], _decode_unchecked(codec, data + _OTHER_PADDING)[:count])
    return False


def _decode_unchecked(codec: str, data: bytes) -> np.ndarray:
    import pynumpress

    decoder = getattr(pynumpress, f"decode_{codec}")
    return np.asarray(decoder(np.frombuffer(data, np.uint8)), float)
