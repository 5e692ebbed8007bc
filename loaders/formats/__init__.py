"""The registry of result formats, which tells a table's format from its header.

A new format is a module here that defines `FORMAT`, and its name in `_MODULES`. It may define `LOOK_ALIKES` too.
"""

from collections.abc import Sequence

from ionrepo.loaders.formats import (
    diann,
    encyclopedia,
    foreign,
    maxquant,
    msstats,
    openswath,
    plain,
    plgs,
    sage,
    skyline,
    spectronaut,
)
from ionrepo.loaders.formats.base import Format, LookAlike
from ionrepo.loaders.tables.base import fold_header, known_headers, match_fields

# Where a header fits several formats equally well, the first counts.
_MODULES = (plgs, diann, spectronaut, openswath, skyline, maxquant, encyclopedia, sage, msstats, plain)

FORMATS: tuple[Format, ...] = tuple(module.FORMAT for module in _MODULES)
LOOK_ALIKES: tuple[LookAlike, ...] = tuple(
    look_alike for module in (*_MODULES, foreign) for look_alike in getattr(module, "LOOK_ALIKES", ())
)
# Every header that is known here, folded. A table's header row is found by these.
HEADERS = known_headers(sage.FRAGMENT_FIELDS, *(known.fields for known in FORMATS)) | {
    fold_header(name) for look_alike in LOOK_ALIKES for name in look_alike.headers
}

_FEWEST_SHARED_HEADERS = 3  # to take an incomplete table for a format, and list what it lacks
_MOST_MISSING_FIELDS = 2  # in a table that is nearly complete
# Headers that any tool might write, and which therefore point to none.
_COMMON_HEADERS = known_headers(
    plain.FORMAT.fields,
    {
        "runs": ("File Name", "Source File", "Raw file", "Condition", "Replicate", "Replicate Name", "Sample"),
        "proteins": ("Proteins", "Protein Name", "Protein Id", "Protein Accession", "Genes", "Gene Name", "Gene names"),
        "peptides": ("Sequence", "Peptide Sequence", "Modified Sequence", "Precursor Charge", "Label", "Is Decoy"),
        "measurements": ("m/z", "Product Mz", "RT", "Retention Time", "IM", "Area", "Height"),
        "matches": ("PEP", "Score", "Rank", "psm_id"),
    },
)


def recognize(header: Sequence[str]) -> Format | LookAlike | None:
    """Return what a table with this header is. The first of these that exists counts:

    1. a format whose required fields it all has;
    2. a look-alike, which is a known kind of table without fragments;
    3. a format that it comes near, although it lacks required fields.

    Among several formats, it is the one that shares the most headers with the table.
    """
    present = set(map(fold_header, header))

    def shared_headers(candidate: Format) -> frozenset[str]:
        return known_headers(candidate.fields) & present

    def n_shared_headers(candidate: Format) -> int:
        return len(shared_headers(candidate))

    def is_near(candidate: Format) -> bool:
        if n_shared_headers(candidate) < _FEWEST_SHARED_HEADERS:
            return False
        has_telling_header = bool(shared_headers(candidate) - _COMMON_HEADERS)
        return has_telling_header or is_nearly_complete(candidate, header)

    complete = [candidate for candidate in FORMATS if is_complete(candidate, header)]
    if complete:
        return max(complete, key=n_shared_headers)
    for look_alike in LOOK_ALIKES:
        has_all_headers = present.issuperset(map(fold_header, look_alike.headers))
        if has_all_headers and present.isdisjoint(map(fold_header, look_alike.unless)):
            return look_alike
    return foreign.pivoted_report(header) or max(filter(is_near, FORMATS), key=n_shared_headers, default=None)


def is_complete(result_format: Format, header: Sequence[str]) -> bool:
    """Return whether a header has all the fields that a format requires."""
    return _n_missing_fields(result_format, header) == 0


def is_nearly_complete(result_format: Format, header: Sequence[str]) -> bool:
    """Return whether a header lacks few required fields. A table that lacks more is probably something else."""
    return _n_missing_fields(result_format, header) <= _MOST_MISSING_FIELDS


def _n_missing_fields(result_format: Format, header: Sequence[str]) -> int:
    return len(set(result_format.required) - match_fields(result_format.fields, header).keys())
