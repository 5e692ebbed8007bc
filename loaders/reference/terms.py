"""The BRENDA Tissue Ontology (OBO) and NCBI's taxonomy (names.dmp and nodes.dmp)."""

import io
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Any

from ionrepo.loaders.reference.base import Kind, rows_of
from ionrepo.loaders.sources.files import Source
from ionrepo.loaders.store.copying import stage
from ionrepo.loaders.tables.text import blocks
from ionrepo.schema.connection.session import Connection
from ionrepo.schema.runtime.errors import InputError
from ionrepo.schema.terms.vocabulary import fold

_BATCH = 200_000
# The starter names come first, at 0, so that "mouse" and "plasma" keep their meaning.
_NAME_PRECEDENCE = {
    "scientific name": 1,
    "genbank common name": 2,
    "common name": 3,
    "synonym": 3,
    "equivalent name": 3,
}


def _add_names(db: Connection, table: str, names: Iterable[tuple[int, str, int]]) -> int:
    """From (term, name, precedence). The name at precedence 1 is the term's own."""
    n_terms = 0
    for batch in _batches(names):
        terms, spellings, precedences = zip(*batch, strict=True)
        columns = {"term_id": terms, "name": spellings, "precedence": precedences, "folded": list(map(fold, spellings))}
        stage(db, "new_term", columns, "term_id int4, name text, precedence int2, folded text")
        db.execute(
            f"""INSERT INTO {table} SELECT DISTINCT ON (term_id) term_id, name FROM new_term WHERE precedence = 1
                ON CONFLICT (id) DO UPDATE SET name = excluded.name WHERE {table}.name <> excluded.name;
                INSERT INTO {table}_name SELECT folded, term_id, name, precedence FROM new_term
                WHERE length(folded) BETWEEN 1 AND 500 ORDER BY precedence ON CONFLICT DO NOTHING"""
        )
        n_terms += precedences.count(1)
    return n_terms


def _add_parents(db: Connection, table: str, links: Iterable[tuple[int, int]]) -> int:
    count = 0
    for batch in _batches(links):
        columns = dict(zip(("term_id", "parent_id"), zip(*batch, strict=True), strict=True))
        stage(db, "new_link", columns, "term_id int4, parent_id int4")
        db.execute(
            f"INSERT INTO {table}_parent SELECT * FROM new_link WHERE term_id <> parent_id ON CONFLICT DO NOTHING"
        )
        count += len(batch)
    return count


def _batches(items: Iterable[Any]) -> Iterator[list[Any]]:
    iterator = iter(items)
    while batch := list(islice(iterator, _BATCH)):
        yield batch


def _load_ontology(db: Connection, source: Source) -> int:
    from psims.controlled_vocabulary.obo import OBOParser

    text = b"".join(blocks(source)).decode("utf-8-sig")
    if not re.search(r"^id: BTO:\d{7}", text, re.MULTILINE):
        raise InputError(f"{source.label} is an ontology, but not the BRENDA Tissue Ontology (bto.obo).")
    try:
        parsed = OBOParser(io.BytesIO(text.encode())).terms
    except (KeyError, ValueError, IndexError) as error:
        raise InputError(f"{source.label} is damaged: an entry cannot be read ({error}).") from None
    terms = {
        int(key[4:]): term
        for key, term in parsed.items()
        if re.fullmatch(r"BTO:\d{7}", key) and not term.get("is_obsolete")
    }
    # Not develops_from: a cell line is no part of the organ it came from.
    links = [
        (number, int(parent.accession[4:]))
        for number, term in terms.items()
        for parent in [*_several(term.get("is_a")), *_several(term.get("part_of"))]
        if parent.accession.startswith("BTO:")
    ]
    _add_parents(db, "tissue", links)
    names = [(number, term["name"], 1) for number, term in terms.items()]
    names += [(number, name, 2) for number, term in terms.items() for name in _several(term.get("synonym"))]
    return _add_names(db, "tissue", names)


def _several(value: Any) -> Sequence[Any]:
    return value if isinstance(value, list) else [value] if value else []


def _load_taxon_names(db: Connection, source: Source) -> int:
    rows = rows_of(source, r"(\d{1,9})\t\|\t([^\t]*)\t\|\t[^\t]*\t\|\t([^\t]*)\t\|")
    names = ((int(taxon), name, _NAME_PRECEDENCE[kind]) for taxon, name, kind in rows if kind in _NAME_PRECEDENCE)
    return _add_names(db, "organism", names)


def _load_taxon_nodes(db: Connection, source: Source) -> int:
    rows = rows_of(source, r"(\d{1,9})\t\|\t(\d{1,9})\t\|\t.*")
    return _add_parents(db, "organism", ((int(taxon), int(parent)) for taxon, parent in rows))


KINDS = (
    Kind("tissue ontology", r"(?s)format-version:.*\n\[Term\]", _load_ontology),
    Kind("taxonomy names", r"\d+\t\|\t[^\t]*\t\|\t[^\t]*\t\|\t[a-z -]+\t\|\n", _load_taxon_names),
    Kind("taxonomy tree", r"\d+\t\|\t\d+\t\|\t[a-z ]+\t\|\t", _load_taxon_nodes),
)
