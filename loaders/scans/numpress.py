"""The three MS-Numpress codecs of mzML. The library ends the process on damaged data, so it is never given any."""

import numpy as np

# By accession: the codec, and whether zlib follows it.
CODECS = {
    **{"MS:1002312": ("linear", False), "MS:1002313": ("pic", False), "MS:1002314": ("slof", False)},
    **{"MS:1002746": ("linear", True), "MS:1002747": ("pic", True), "MS:1002748": ("slof", True)},
}
_SCALE_BYTES = 8
# Each half byte of this is a whole number. One that is cut short takes at most eight more, so it ends within it.
_PADDING = b"\x88" * 4


def decode(codec: str, data: bytes, count: int) -> np.ndarray:
    """Raises ValueError unless the data hold `count` numbers."""
    import pynumpress

    def padded(padding: bytes) -> np.ndarray:
        return np.asarray(getattr(pynumpress, f"decode_{codec}")(np.frombuffer(data + padding, np.uint8)), float)

    if not count:
        return np.empty(0)
    if codec == "slof":
        if len(data) == _SCALE_BYTES + 2 * count:
            return padded(b"")
    elif len(data) >= (_SCALE_BYTES + 4 * min(count, 2) if codec == "linear" else 1):
        if codec == "linear" and count == 1 and len(data) != _SCALE_BYTES + 4:  # the first two take four bytes each
            raise ValueError("its Numpress data are damaged")
        values = padded(_PADDING)
        # The padding gives eight numbers, or one after the zero that fills up an odd number of half bytes.
        # It also gives one if the last number was cut short, but that number then depends on the padding.
        if len(values) == count + 8 or (
            len(values) == count + 1 and np.array_equal(values[:count], padded(b"\x77" * 4 + _PADDING)[:count])
        ):
            return values[:count]
    raise ValueError("its Numpress data are damaged")
