"""The registry of result formats. A new one is a module here, and its name in `_MODULES`."""

from collections.abc import Sequence

from ionrepo.loaders.formats import diann, maxquant, msstats, openswath, plain, plgs, skyline, spectronaut
from ionrepo.loaders.formats.base import Format, LookAlike
from ionrepo.loaders.tables.base import fold_header, known_headers

_MODULES = (plgs, diann, spectronaut, openswath, skyline, maxquant, msstats, plain)

FORMATS: tuple[Format, ...] = tuple(module.FORMAT for module in _MODULES)
LOOK_ALIKES: tuple[LookAlike, ...] = tuple(item for m in _MODULES for item in getattr(m, "LOOK_ALIKES", ()))
HEADERS = known_headers(*(kind.fields for kind in FORMATS), *({"": item.headers} for item in LOOK_ALIKES))

_FEWEST_MATCHES = 3  # to take an incomplete table for a format, and list what it lacks


def recognize(header: Sequence[str]) -> Format | LookAlike | None:
    present = set(map(fold_header, header))

    def rating(kind: Format) -> tuple[bool, int]:
        is_complete = all(present.intersection(map(fold_header, kind.fields[field])) for field in kind.required)
        return is_complete, len(present & known_headers(kind.fields))

    best = max(FORMATS, key=rating)
    is_complete, matches = rating(best)
    if not is_complete:
        for item in LOOK_ALIKES:
            if present >= set(map(fold_header, item.headers)) and present.isdisjoint(map(fold_header, item.unless)):
                return item
    return best if is_complete or matches >= _FEWEST_MATCHES else None
