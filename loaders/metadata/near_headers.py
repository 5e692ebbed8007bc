"""Headers of a sample sheet that were probably meant as a known column."""

import difflib
import re
from collections.abc import Sequence

from ionrepo.loaders.tables.base import Fields, fold_header, match_fields

# A missed organism or tissue falls back to the option and spoils the pooled maps, so these are sought more widely.
_OTHER_WORDS = {
    "organism": ("organism", "species", "organismus", "spezies", "espèce", "especie", "taxon", "taxonomy", "tax"),
    "tissue": ("tissue", "organismpart", "organ", "gewebe", "tejido", "tessuto", "tecido", "weefsel"),
}
_FILLERS = re.compile(r"^(characteristics|comment|sample|source|ncbi)+|(name|type|id|latin|source)+$")
_ORDINARY = re.compile(r"issues?|sample[rd]|simple|[a-eg-z]?re?action|friction|specimens?|specs|organics?|taxi|.*\d")
_SHORT = 4  # letters; one changed letter makes another word of `date` or `lab`


def near_misses(fields: Fields, header: Sequence[str]) -> dict[str, tuple[str, str]]:
    """For each field that the header lacks: a column that nearly names it, and the name that it should have."""
    matched = match_fields(fields, header)
    taken = {fold_header(name) for names in fields.values() for name in names}
    further = [name for name in header if fold_header(name) not in taken and not _ORDINARY.fullmatch(fold_header(name))]
    misses = {}
    for field in (field for field in fields if field not in matched):
        for name in further:
            folded = fold_header(name)
            if meant := next((known for known in fields[field] if _is_slip(folded, fold_header(known))), None):
                misses[field] = (name, meant)
            elif _is_other_word(_FILLERS.sub("", folded), _OTHER_WORDS.get(field, ())):
                misses[field] = (name, field)
    return misses


def _is_slip(typed: str, known: str) -> bool:
    """One letter is added, dropped, changed or moved."""
    if len(known) <= _SHORT:
        return (typed[:1] == known[0] and sorted(typed) == sorted(known)) or typed == f"{known}s"
    return abs(len(typed) - len(known)) < 2 and not _shortened(typed).isdisjoint(_shortened(known))


def _shortened(word: str) -> set[str]:
    return {word[:position] + word[position + 1 :] for position in range(len(word) + 1)}


def _is_other_word(typed: str, words: Sequence[str]) -> bool:
    """One of the words, or within two slips of one of the first two; not one with more after it, as `tissue mg`."""
    if typed in words or any(_is_slip(typed, word) for word in words[:2]):
        return not _ORDINARY.fullmatch(typed)
    alike = [word for word in words[:2] if abs(len(typed) - len(word)) < 3 and not typed.startswith(word)]
    return not _ORDINARY.fullmatch(typed) and bool(difflib.get_close_matches(typed, alike, cutoff=0.8))
