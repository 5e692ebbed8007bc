"""Decodes text as people save it: UTF-8, UTF-16, UTF-32, or Windows' Western European code page (cp1252)."""

import codecs
from collections.abc import Callable

import numpy as np

SNIFFED_BYTES = 200  # of a file's start, in which zero bytes tell UTF-16 or binary data
LAST_ASCII = 127
_MOSTLY = 0.8
_AS_CP1252 = "ionrepo-cp1252"  # the name of the error handler below


def _read_as_cp1252(error: UnicodeError) -> tuple[str, int]:
    """Decode only the bytes that are no UTF-8, so that one stray byte does not garble the text around it."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_AS_CP1252, _read_as_cp1252)


def wide_encoding(head: bytes) -> str | None:
    """Return the codec of a file in UTF-16 or UTF-32, from its first bytes; None for any other file.

    Without a byte-order mark, UTF-16 shows by its zero bytes: in Latin text, they are every second one.
    """
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    even_bytes = head[0:SNIFFED_BYTES:2]
    odd_bytes = head[1:SNIFFED_BYTES:2]
    if _is_mostly_zero(odd_bytes) and 0 not in even_bytes:
        return "utf-16-le"
    if _is_mostly_zero(even_bytes) and 0 not in odd_bytes:
        return "utf-16-be"
    return None


def _is_mostly_zero(data: bytes) -> bool:
    return data.count(0) > _MOSTLY * len(data)


def decode(data: bytes) -> str:
    """Return the text of a whole small file, or of the start of a large one, without a byte-order mark."""
    encoding = wide_encoding(data)
    if encoding:
        return data.decode(encoding, errors="replace").lstrip("\ufeff")
    # The last line may be cut within a character, which an incremental decoder holds back.
    whole_lines, line_end, last_line = data.rpartition(b"\n")
    decoder = codecs.getincrementaldecoder("utf-8-sig")(_AS_CP1252)
    return decoder.decode(as_utf8(whole_lines + line_end) + last_line).lstrip("\ufeff")


def as_utf8(block: bytes, on_legacy_text: Callable[[], None] = lambda: None) -> bytes:
    """Return text as valid UTF-8. Bytes that are not are read as cp1252, and `on_legacy_text` is then called."""
    if block.isascii():
        return block
    codes = np.frombuffer(block, np.uint8)
    beyond_ascii = codes[codes > LAST_ASCII]
    if np.ptp(beyond_ascii) == 0:
        # One kind of such byte cannot be UTF-8, and is quick to replace. PLGS's files have only their degree sign.
        on_legacy_text()
        stray_byte = beyond_ascii[:1].tobytes()
        return block.replace(stray_byte, stray_byte.decode("cp1252", "replace").encode())
    try:
        block.decode("utf-8")
    except UnicodeDecodeError:
        on_legacy_text()
        return block.decode("utf-8", _AS_CP1252).encode()
    return block
