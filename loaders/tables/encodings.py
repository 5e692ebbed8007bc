"""Text in any usual encoding."""

import codecs
from collections.abc import Callable

import numpy as np

_AS_CP1252 = "ionrepo-cp1252"


def _stray_bytes(error: UnicodeError) -> tuple[str, int]:
    """Byte by byte, so that one stray byte does not garble the UTF-8 around it."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_AS_CP1252, _stray_bytes)


def wide_encoding(head: bytes) -> str | None:
    """UTF-16 or UTF-32, by the byte-order mark or by where the zero bytes are."""
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    even, odd = head[0:200:2], head[1:200:2]
    if odd.count(0) > 0.8 * len(odd) and not even.count(0):
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > 0.8 * len(even) and not odd.count(0) else None


def decode(data: bytes) -> str:
    """A whole small file, or the start of a large one."""
    if encoding := wide_encoding(data):
        return data.decode(encoding, errors="replace").lstrip("\ufeff")
    lines, end, last = data.rpartition(b"\n")
    whole = as_utf8(lines + end, lambda: None)
    return codecs.getincrementaldecoder("utf-8-sig")(_AS_CP1252).decode(whole + last).lstrip("\ufeff")


def as_utf8(block: bytes, on_legacy_text: Callable[[], None]) -> bytes:
    if block.isascii():
        return block
    codes = np.frombuffer(block, np.uint8)
    if np.ptp(beyond_ascii := codes[codes > 127]) == 0:  # one such byte alone is no UTF-8; PLGS has its degree sign
        on_legacy_text()
        return block.replace(stray := beyond_ascii[:1].tobytes(), stray.decode("cp1252", "replace").encode())
    try:
        block.decode("utf-8")
    except UnicodeDecodeError:
        on_legacy_text()
        return block.decode("utf-8", _AS_CP1252).encode()
    return block
