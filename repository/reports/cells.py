"""Values and names as a reader sees them in a table or a figure. Importing this loads no heavy library."""

import re
from collections import Counter
from collections.abc import Iterable
from typing import Any

_UNIMOD_NUMBER = re.compile(r"(?<=\[)UNIMOD:(\d{1,6})(?=])")
# From here on, four significant digits would need an exponent, so a number is written whole until it gets too long.
_WHOLE_FROM = 1e4
_WHOLE_UNTIL = 1e12
_GAP = "…"
_LONGEST_WORD = 12  # characters; a label may keep some parts of a longer word, and leave out others
_LONGEST_SEPARATOR = 3


def named_modifications(text: str) -> str:
    """Return a text whose peptides have their modifications by name: M[Oxidation] for M[UNIMOD:35]."""
    if "[UNIMOD:" not in text:
        return text
    from ionrepo.science.chemistry.modifications import unimod

    return _UNIMOD_NUMBER.sub(lambda match: unimod(int(match[1])).name or match[0], text)


def cell(value: Any, name: str, *, is_percent: bool = False) -> str:
    """Return a value of the column `name` as text. An m/z gets four decimals, and other numbers four digits."""
    if value is None:
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, float):
        return str(value)
    if is_percent:
        return f"{100 * value:.1f}%"
    if name.endswith("mz"):
        return f"{value:.4f}"
    is_shown_whole = abs(value) >= _WHOLE_FROM or value.is_integer()
    if is_shown_whole and abs(value) < _WHOLE_UNTIL:
        return f"{value:.0f}"
    return f"{value:#.4g}".rstrip(".")


def distinct_labels(names: Iterable[str], width: int) -> dict[str, str]:
    """Return a label for each name, of at most `width` characters, such that different names get different labels.

    A name that fits is its own label. A longer one keeps the words that tell it from the others, and then as many of
    the rest as fit, with … for what is left out. Labels that would still be equal are numbered, and only such a number
    can exceed a very small width. Labels are for showing: look things up by name.
    """
    words_of_name = {name: _split_words(name, width) for name in names}
    n_with_start = Counter(words[:end] for words in words_of_name.values() for end in range(len(words) + 1))
    n_with_word = Counter(word for words in words_of_name.values() for word in set(words))

    labels = {}
    taken = {name for name in words_of_name if len(name) <= width}
    for name, words in words_of_name.items():
        if len(name) <= width:
            labels[name] = name
            continue
        places = range(len(words))
        # At a fork, the name parts from others that began as it does. The last fork tells it from the most similar.
        forks = [place for place in reversed(places) if n_with_start[words[: place + 1]] < n_with_start[words[:place]]]
        uncommon = [place for place in places if n_with_word[words[place]] < len(words_of_name)]
        shortened = _keep_words(words, [*forks, *uncommon, *places], width)
        labels[name] = _numbered_if_taken(shortened, taken, width)
        taken.add(labels[name])
    return labels


def _split_words(name: str, width: int) -> tuple[str, ...]:
    """Split a name into words with their separators, each short enough for a label. A decimal number is one word."""
    longest = max(1, min(_LONGEST_WORD, width - _LONGEST_SEPARATOR - 2 * len(_GAP)))
    letter = r"(?:[^\W_]|(?<=\d)[.,](?=\d))"
    separator = rf"[\W_]{{1,{_LONGEST_SEPARATOR}}}"
    return tuple(re.findall(rf"{letter}{{1,{longest}}}(?:{separator})?|{separator}", name))


def _keep_words(words: tuple[str, ...], by_importance: list[int], width: int) -> str:
    """Return a label of the words at these places, taking them in turn until one does not fit."""
    label = _GAP
    kept_places = set()
    for place in by_importance:
        kept_places.add(place)
        pieces = [word if number in kept_places else _GAP for number, word in enumerate(words)]
        longer_label = re.sub(rf"[\s_(;,]*{_GAP}+", _GAP, "".join(pieces))
        if len(longer_label) > width:
            break
        label = longer_label
    return label


def _numbered_if_taken(label: str, taken: set[str], width: int) -> str:
    numbered = label
    number = 1
    while numbered in taken:
        number += 1
        ending = f"{_GAP} #{number}"
        numbered = label[: max(width - len(ending), 0)].rstrip(_GAP) + ending
    return numbered
