"""Brings together the two files of a Sage search: its results and their matched fragments."""

from collections.abc import Callable, Iterator

from ionrepo.loaders.formats import sage
from ionrepo.loaders.formats.base import ResultFile
from ionrepo.loaders.sources.source import Source
from ionrepo.loaders.tables.base import Table
from ionrepo.schema.runtime.errors import InputError

# The words by which the names of Sage's two files differ.
_RESULTS = "results"
_FRAGMENTS = "matched_fragments"


def paired(source: Source, results: Table, partner: Source, fragments: Table) -> ResultFile:
    """Return one result from the file and table of the results, and those of their fragments."""
    return ResultFile(source=source, table=sage.WithFragments(results, fragments), format=sage.FORMAT, partner=partner)


def pair_up(
    results: dict[Source, Table], fragments: dict[Source, Table], open_table: Callable[[Source], Table]
) -> Iterator[ResultFile]:
    """Yield each search, with both of its files. Raise an InputError for a file whose partner is missing.

    Where the user named only one of the two, the other is looked for beside it, and opened with `open_table`.
    """
    paired_fragments = set()
    for source, table in results.items():
        partner = _partner_among(source, list(results), list(fragments))
        if partner is None:
            partner = _partner_on_disk(source, word=_RESULTS, partners_word=_FRAGMENTS)
        if partner is None:
            raise InputError(
                f"{source.label} is a Sage result, but its fragments are in {_FRAGMENTS}.sage.tsv or .parquet, "
                f"which is not beside it. {sage.HOW_TO_EXPORT}"
            )
        paired_fragments.add(partner)
        yield paired(source, table, partner, fragments.get(partner) or open_table(partner))

    for fragments_source, table in fragments.items():
        if fragments_source in paired_fragments:
            continue
        results_source = _partner_on_disk(fragments_source, word=_FRAGMENTS, partners_word=_RESULTS)
        if results_source is None:
            raise InputError(
                f"{fragments_source.label} holds Sage's matched fragments, but their peptides are in "
                f"{_RESULTS}.sage.tsv or .parquet, which is not beside it. Upload the two together."
            )
        yield paired(results_source, open_table(results_source), fragments_source, table)


def _partner_among(result: Source, all_results: list[Source], all_fragments: list[Source]) -> Source | None:
    """Return the fragments that are named for a result; else the only ones in a folder that has only this result."""
    in_folder = [fragments for fragments in all_fragments if fragments.folder == result.folder]
    for name in _partner_names(result, word=_RESULTS, partners_word=_FRAGMENTS):
        for fragments in in_folder:
            if fragments.name == name:
                return fragments
    n_results_in_folder = sum(other.folder == result.folder for other in all_results)
    return in_folder[0] if n_results_in_folder == 1 and len(in_folder) == 1 else None


def _partner_on_disk(source: Source, word: str, partners_word: str) -> Source | None:
    for name in _partner_names(source, word, partners_word):
        partner = source.beside(name)
        if partner:
            return partner
    return None


def _partner_names(source: Source, word: str, partners_word: str) -> list[str]:
    """Return what a file's partner may be called: the same with one word exchanged, gzipped or not."""
    before, separator, after = source.name.removesuffix(".gz").rpartition(word)
    if not separator:
        return []
    name = before + partners_word + after
    return [name, f"{name}.gz"]
