"""Finding the headers of a sample sheet that were probably meant as a known column."""

import difflib
import re
from collections.abc import Sequence
from typing import NamedTuple

from ionrepo.loaders.tables.base import Fields, fold_header, known_headers, match_fields

# A missed organism or tissue falls back to the option and spoils the pooled maps, so these are sought more widely.
# The main words may also be misspelled. The other words must be exact.
_MAIN_WORDS = {"organism": ("organism", "species"), "tissue": ("tissue", "organismpart")}
_OTHER_WORDS = {
    "organism": ("organismus", "spezies", "espèce", "especie", "taxon", "taxonomy", "tax"),
    "tissue": ("organ", "gewebe", "tejido", "tessuto", "tecido", "weefsel"),
}
_FILLERS = re.compile(r"^(characteristics|comment|sample|source|ncbi)+|(name|type|id|latin|source)+$")
# Words that are near a known header and mean something else, and whatever is numbered.
_ORDINARY = re.compile(r"issues?|sample[rd]|simple|[a-eg-z]?re?action|friction|specimens?|specs|organics?|taxi|.*\d")
_SHORT_WORD_LETTERS = 4  # one changed letter makes another word of `date` or `lab`
_MIN_SIMILARITY = 0.8  # by difflib; about two slips in a main word


class NearMiss(NamedTuple):
    """A header that is nearly a known one."""

    typed: str
    meant: str


def near_misses(fields: Fields, header: Sequence[str]) -> dict[str, NearMiss]:
    """Return a near miss for each field that the header lacks but nearly names."""
    present = match_fields(fields, header)
    known = known_headers(fields)
    suspects = [
        name for name in header if fold_header(name) not in known and not _ORDINARY.fullmatch(fold_header(name))
    ]
    misses = {}
    for field, synonyms in fields.items():
        if field in present:
            continue
        for typed in suspects:
            folded = fold_header(typed)
            meant = next((synonym for synonym in synonyms if _is_slip(folded, fold_header(synonym))), None)
            if meant:
                misses[field] = NearMiss(typed=typed, meant=meant)
            elif field in _MAIN_WORDS and _is_word_for(_FILLERS.sub("", folded), field):
                misses[field] = NearMiss(typed=typed, meant=field)
    return misses


def _is_slip(typed: str, known: str) -> bool:
    """Return whether one letter was added, dropped, changed or moved. A short word may only be shuffled or plural."""
    if len(known) <= _SHORT_WORD_LETTERS:
        is_shuffled = typed[:1] == known[0] and sorted(typed) == sorted(known)
        return is_shuffled or typed == f"{known}s"
    return abs(len(typed) - len(known)) < 2 and not _less_one_letter(typed).isdisjoint(_less_one_letter(known))


def _less_one_letter(word: str) -> set[str]:
    """Return the word itself, and all that is left of it when one letter is dropped."""
    return {word[:position] + word[position + 1 :] for position in range(len(word) + 1)}


def _is_word_for(typed: str, field: str) -> bool:
    """Return whether this is another word for the organism or tissue, or within two slips of a main word."""
    if _ORDINARY.fullmatch(typed):
        return False
    main_words = _MAIN_WORDS[field]
    if typed in _OTHER_WORDS[field] or any(typed == word or _is_slip(typed, word) for word in main_words):
        return True
    # A main word with more after it, as in `tissue mg`, means something else.
    candidates = [word for word in main_words if abs(len(typed) - len(word)) < 3 and not typed.startswith(word)]
    return bool(difflib.get_close_matches(typed, candidates, cutoff=_MIN_SIMILARITY))
