"""The registry of result formats. A new one is a module here, and its name in `_MODULES`."""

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

_MODULES = (plgs, diann, spectronaut, openswath, skyline, maxquant, encyclopedia, sage, msstats, plain)

FORMATS: tuple[Format, ...] = tuple(module.FORMAT for module in _MODULES)
LOOK_ALIKES: tuple[LookAlike, ...] = tuple(item for m in (*_MODULES, foreign) for item in getattr(m, "LOOK_ALIKES", ()))
HEADERS = known_headers(
    sage.FRAGMENT_FIELDS, *(kind.fields for kind in FORMATS), *({"": item.headers} for item in LOOK_ALIKES)
)

_FEWEST_MATCHES = 3  # to take an incomplete table for a format, and list what it lacks
_MOST_MISSING = 2
# Headers that any tool might write, and which therefore point to none.
_COMMON = known_headers(
    plain.FORMAT.fields,
    {
        "runs": ("File Name", "Source File", "Raw file", "Condition", "Replicate", "Replicate Name", "Sample"),
        "proteins": ("Proteins", "Protein Name", "Protein Id", "Protein Accession", "Genes", "Gene Name", "Gene names"),
        "peptides": ("Sequence", "Peptide Sequence", "Modified Sequence", "Precursor Charge", "Label", "Is Decoy"),
        "values": (
            "m/z",
            "Product Mz",
            "RT",
            "Retention Time",
            "IM",
            "Area",
            "Height",
            "PEP",
            "Score",
            "Rank",
            "psm_id",
        ),
    },
)


def recognize(header: Sequence[str]) -> Format | LookAlike | None:
    """The format that the table is complete for; else what it is known to be; else the format that it comes near."""
    present = set(map(fold_header, header))

    def matches(kind: Format) -> frozenset[str]:
        return known_headers(kind.fields) & present

    def is_near(kind: Format) -> bool:
        return len(matches(kind)) >= _FEWEST_MATCHES and (
            is_nearly_complete(kind, header) or bool(matches(kind) - _COMMON)
        )

    if complete := [kind for kind in FORMATS if not _n_missing(kind, header)]:
        return max(complete, key=lambda kind: len(matches(kind)))
    for item in LOOK_ALIKES:
        if present >= set(map(fold_header, item.headers)) and present.isdisjoint(map(fold_header, item.unless)):
            return item
    near = max(filter(is_near, FORMATS), key=lambda kind: len(matches(kind)), default=None)
    return foreign.pivoted_report(header) or near


def is_nearly_complete(kind: Format, header: Sequence[str]) -> bool:
    """In a folder, a table that lacks more is probably something else."""
    return _n_missing(kind, header) <= _MOST_MISSING


def _n_missing(kind: Format, header: Sequence[str]) -> int:
    return len(set(kind.required) - match_fields(kind.fields, header).keys())
