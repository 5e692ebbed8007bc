"""The registry of result formats. A new one is a module here, and its name in `_MODULES`."""

from collections.abc import Sequence

from ionrepo.loaders.formats import diann, plain, plgs
from ionrepo.loaders.formats.base import Format, LookAlike
from ionrepo.loaders.tables.base import fold_header

_MODULES = (plgs, diann, plain)

FORMATS: tuple[Format, ...] = tuple(module.FORMAT for module in _MODULES)
LOOK_ALIKES: tuple[LookAlike, ...] = tuple(item for m in _MODULES for item in getattr(m, "LOOK_ALIKES", ()))

_FEWEST_MATCHES = 3  # to take an incomplete table for a format, and list what it lacks
_FOLDED = [{field: {fold_header(name) for name in names} for field, names in f.fields.items()} for f in FORMATS]
_KNOWN = {name for fields in _FOLDED for names in fields.values() for name in names}
_KNOWN |= {fold_header(name) for item in LOOK_ALIKES for name in item.headers}


def header_score(cells: Sequence[str]) -> int:
    return len(_KNOWN.intersection(map(fold_header, cells)))


def recognize(header: Sequence[str]) -> Format | LookAlike | None:
    present = set(map(fold_header, header))
    for item in LOOK_ALIKES:
        if present >= set(map(fold_header, item.headers)) and present.isdisjoint(map(fold_header, item.unless)):
            return item
    ratings = [
        (
            all(fields[field] & present for field in candidate.required),
            len(present & set().union(*fields.values())),
        )
        for candidate, fields in zip(FORMATS, _FOLDED, strict=True)
    ]
    best = max(ratings)
    return FORMATS[ratings.index(best)] if best[0] or best[1] >= _FEWEST_MATCHES else None
