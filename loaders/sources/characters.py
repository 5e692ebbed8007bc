"""Control characters, which no stored name may hold: they break its links, its exports and the terminal."""

import re

from ionrepo.schema.runtime.errors import InputError

# The last range is that of the surrogates, which Python puts for undecodable bytes in a file's name.
_CONTROL = re.compile("[\\x00-\\x1f\\x7f-\\x9f\\u2028\\u2029\\ud800-\\udfff]")
# Unicode has a symbol for each of the first 32 control characters. All others get the symbol for "delete".
_FIRST_SYMBOL = 0x2400
_DELETE_SYMBOL = 0x2421
ANY_SYMBOL = "[\u2400-\u2421]"  # a pattern for the symbols that `visible` writes


def visible(text: str) -> str:
    """Return the text with a symbol for each control character, such as ␊ for a line feed.

    Dropping these characters instead could make different names the same.
    """
    return _CONTROL.sub(_symbol, text)


def _symbol(control: re.Match[str]) -> str:
    return chr(min(_FIRST_SYMBOL + ord(control[0]), _DELETE_SYMBOL))


def refuse_controls(text: str, what: str) -> None:
    """Raise an InputError if the text holds a control character. `what` names the text there, such as "prefix"."""
    if _CONTROL.search(text):
        raise InputError(f"The {what} {text[:60]!r} holds a line break, a tab or another control character. Remove it.")
