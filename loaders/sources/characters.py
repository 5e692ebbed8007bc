"""Control characters, which no stored name may hold: they break its links, its exports and the terminal."""

import re

from ionrepo.schema.runtime.errors import InputError

_CONTROL = re.compile("[\\x00-\\x1f\\x7f-\\x9f\\u2028\\u2029\\ud800-\\udfff]")  # the last stand for undecodable bytes
_SYMBOLS = 0x2400  # Unicode has a symbol for each of the first 32
ANY_SYMBOL = "[\u2400-\u2421]"


def visible(text: str) -> str:
    """With a symbol for each control character, as ␊ for a line feed, so that different names stay different."""
    return _CONTROL.sub(lambda found: chr(_SYMBOLS + min(ord(found[0]), 0x21)), text)


def refuse_controls(text: str, what: str) -> None:
    if _CONTROL.search(text):
        raise InputError(f"The {what} {text[:60]!r} holds a line break, a tab or another control character. Remove it.")
