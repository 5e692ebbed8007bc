"""The BRENDA Tissue Ontology (OBO) and NCBI's taxonomy (names.dmp and nodes.dmp)."""

import io
import re
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

from ionrepo.loaders.reference.base import Kind, in_batches, rows_of
from ionrepo.loaders.sources.source import Source
from ionrepo.loaders.store.copying import stage
from ionrepo.loaders.tables.text import blocks
from ionrepo.schema.connection.session import Connection
from ionrepo.schema.runtime.errors import InputError
from ionrepo.schema.terms.vocabulary import fold

_Name = tuple[int, str, int]  # a term's number, one of its names, and that name's precedence
_Link = tuple[int, int]  # the numbers of a term and of its parent

_ROWS_PER_BATCH = 200_000
_LONGEST_NAME = 500  # characters, so that it fits into the index
# Where a name has several terms, the lowest precedence wins. The starter names have 0, and so keep their meaning.
_MAIN_NAME = 1
_TISSUE_SYNONYM = 2
_PRECEDENCE_BY_NCBI_CLASS = {
    "scientific name": _MAIN_NAME,
    "genbank common name": 2,
    "common name": 3,
    "synonym": 3,
    "equivalent name": 3,
}
# NCBI's columns are parted by a tab, a bar and a tab.
_NAMES_LINE = r"(\d{1,9})\t\|\t([^\t]*)\t\|\t[^\t]*\t\|\t([^\t]*)\t\|"  # captures taxon, name and the name's class
_NODES_LINE = r"(\d{1,9})\t\|\t(\d{1,9})\t\|\t.*"  # captures taxon and parent


def _add_names(db: Connection, table: str, names: Iterable[_Name]) -> int:
    """Store names of organisms or tissues, and a term for each main name. Return the number of those terms."""
    n_terms = 0
    for batch in in_batches(names, _ROWS_PER_BATCH):
        term_ids, texts, precedences = zip(*batch, strict=True)
        columns = {"term_id": term_ids, "name": texts, "precedence": precedences, "folded": list(map(fold, texts))}
        stage(db, "new_term", columns, "term_id int4, name text, precedence int2, folded text")
        db.execute(
            f"""INSERT INTO {table}
                SELECT DISTINCT ON (term_id) term_id, name FROM new_term WHERE precedence = {_MAIN_NAME}
                ON CONFLICT (id) DO UPDATE SET name = excluded.name WHERE {table}.name <> excluded.name"""
        )
        # In order of precedence, so that the better one stays of a term's names that fold to the same.
        db.execute(
            f"""INSERT INTO {table}_name
                SELECT folded, term_id, name, precedence
                FROM new_term
                WHERE length(folded) BETWEEN 1 AND {_LONGEST_NAME}
                ORDER BY precedence
                ON CONFLICT DO NOTHING"""
        )
        n_terms += precedences.count(_MAIN_NAME)
    return n_terms


def _add_parents(db: Connection, table: str, links: Iterable[_Link]) -> int:
    """Store the links of organisms or tissues to their parents, and return the number of links."""
    n_links = 0
    for batch in in_batches(links, _ROWS_PER_BATCH):
        term_ids, parent_ids = zip(*batch, strict=True)
        stage(db, "new_link", {"term_id": term_ids, "parent_id": parent_ids}, "term_id int4, parent_id int4")
        db.execute(
            f"""INSERT INTO {table}_parent
                SELECT * FROM new_link WHERE term_id <> parent_id  -- NCBI's root is its own parent
                ON CONFLICT DO NOTHING"""
        )
        n_links += len(batch)
    return n_links


def _load_ontology(db: Connection, source: Source) -> int:
    tissues = _read_tissues(source)
    # develops_from gives no parent: a cell line is no part of the organ that it came from.
    links = [
        (number, _bto_number(parent.accession))
        for number, tissue in tissues.items()
        for parent in [*_values(tissue, "is_a"), *_values(tissue, "part_of")]
        if parent.accession.startswith("BTO:")
    ]
    _add_parents(db, "tissue", links)
    main_names = [(number, tissue["name"], _MAIN_NAME) for number, tissue in tissues.items()]
    synonyms = [
        (number, synonym, _TISSUE_SYNONYM)
        for number, tissue in tissues.items()
        for synonym in _values(tissue, "synonym")
    ]
    return _add_names(db, "tissue", main_names + synonyms)


def _read_tissues(source: Source) -> dict[int, Any]:
    """Return the ontology's terms that are not obsolete, as psims parses them, by their numbers."""
    warnings.filterwarnings("ignore", "hdf5plugin is missing")  # psims says so of its mzMLb writer, which is not used
    from psims.controlled_vocabulary.obo import OBOParser

    text = b"".join(blocks(source)).decode("utf-8-sig")
    if not re.search(r"^id: BTO:\d{7}", text, re.MULTILINE):
        raise InputError(f"{source.label} is an ontology, but not the BRENDA Tissue Ontology (bto.obo).")
    try:
        terms = OBOParser(io.BytesIO(text.encode())).terms
    except (KeyError, ValueError, IndexError) as error:
        raise InputError(f"{source.label} is damaged: an entry cannot be read ({error}).") from None
    tissues = {}
    for identifier, term in terms.items():
        if re.fullmatch(r"BTO:\d{7}", identifier) and not term.get("is_obsolete"):
            if term.get("name") is None:
                raise InputError(f"{source.label} is damaged or cut short: {identifier} has no name.")
            tissues[_bto_number(identifier)] = term
    return tissues


def _bto_number(identifier: str) -> int:
    return int(identifier.removeprefix("BTO:"))


def _values(term: Any, tag: str) -> Sequence[Any]:
    """Return all values of a term's tag. psims gives a list only where there are several."""
    value = term.get(tag)
    if isinstance(value, list):
        return value
    return [value] if value else []


def _load_taxon_names(db: Connection, source: Source) -> int:
    names = (
        (int(taxon), name, _PRECEDENCE_BY_NCBI_CLASS[name_class])
        for taxon, name, name_class in rows_of(source, _NAMES_LINE)
        if name_class in _PRECEDENCE_BY_NCBI_CLASS
    )
    return _add_names(db, "organism", names)


def _load_taxon_nodes(db: Connection, source: Source) -> int:
    links = ((int(taxon), int(parent)) for taxon, parent in rows_of(source, _NODES_LINE))
    return _add_parents(db, "organism", links)


KINDS = (
    Kind("tissue ontology", r"(?s)format-version:.*\n\[Term\]", _load_ontology),
    Kind("taxonomy names", r"\d+\t\|\t[^\t]*\t\|\t[^\t]*\t\|\t[a-z -]+\t\|\n", _load_taxon_names),
    Kind("taxonomy tree", r"\d+\t\|\t\d+\t\|\t[a-z ]+\t\|\t", _load_taxon_nodes),
)
