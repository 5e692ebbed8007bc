"""Sage's two files of one search, brought together."""

from collections.abc import Callable, Iterator

from ionrepo.loaders.formats import sage
from ionrepo.loaders.formats.base import ResultFile
from ionrepo.loaders.sources.files import Source
from ionrepo.loaders.tables.base import Table
from ionrepo.schema.runtime.errors import InputError

_RESULTS, _FRAGMENTS = "results", "matched_fragments"  # how Sage's file names begin


def paired(source: Source, results: Table, partner: Source, fragments: Table) -> ResultFile:
    return ResultFile(source, sage.WithFragments(results, fragments), sage.FORMAT, partner)


def pair_up(
    results: dict[Source, Table], fragments: dict[Source, Table], read: Callable[[Source], Table]
) -> Iterator[ResultFile]:
    """Each result with its fragments. Where only one of the two was named, `read` opens the other."""
    used = set()
    for source, table in results.items():
        partner = _partner(source, list(results), list(fragments)) or _beside(source, _RESULTS, _FRAGMENTS)
        if partner is None:
            raise InputError(
                f"{source.label} is a Sage result, but its fragments are in {_FRAGMENTS}.sage.tsv or .parquet, "
                f"which is not beside it. {sage.ANNOTATE}"
            )
        used.add(partner)
        yield paired(source, table, partner, fragments.get(partner) or read(partner))
    for partner, table in fragments.items():
        if partner in used:
            continue
        if (other := _beside(partner, _FRAGMENTS, _RESULTS)) is None:
            raise InputError(
                f"{partner.label} holds Sage's matched fragments, but their peptides are in {_RESULTS}.sage.tsv or "
                ".parquet, which is not beside it. Upload the two together."
            )
        yield paired(other, read(other), partner, table)


def _partner(source: Source, results: list[Source], fragments: list[Source]) -> Source | None:
    """The fragments that are named for the result; else the only ones beside the only result."""
    beside = [other for other in fragments if other.folder == source.folder]
    names = _names(source, _RESULTS, _FRAGMENTS)
    if named := [other for name in names for other in beside if other.name == name]:
        return named[0]
    is_alone = sum(other.folder == source.folder for other in results) == 1
    return beside[0] if is_alone and len(beside) == 1 else None


def _beside(source: Source, own: str, wanted: str) -> Source | None:
    return next(filter(None, map(source.beside, _names(source, own, wanted))), None)


def _names(source: Source, own: str, wanted: str) -> list[str]:
    """What the other file may be called."""
    before, found, after = source.name.removesuffix(".gz").rpartition(own)
    return [f"{before}{wanted}{after}{ending}" for ending in ("", ".gz") if found]
