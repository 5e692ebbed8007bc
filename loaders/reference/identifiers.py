"""UniProt's idmapping files, which give proteins their UniParc identifiers, entry names, genes and organisms.

idmapping.dat is long: a line has an accession, a type of identifier and its value. idmapping_selected.tab is wide: a
line has an accession and all of its identifiers.
"""

from collections.abc import Iterable, Iterator

import pyarrow as pa

from ionrepo.loaders.formats.protein_names import protein_claims
from ionrepo.loaders.reference.base import Kind, in_batches, rows_of
from ionrepo.loaders.sources.source import Source
from ionrepo.loaders.store.copying import stage
from ionrepo.loaders.store.keys import Keys
from ionrepo.schema.connection.session import Connection

_Identifier = tuple[str, str, str]  # an accession, a kind (uniparc, entry, gene or taxon) and its value

_IDENTIFIERS_PER_BATCH = 100_000
_MOST_TAXON_DIGITS = 9  # as a 32-bit integer holds
_ACCESSION = r"[A-Z][A-Z0-9]{5,9}(?:-\d+)?"
_KINDS_BY_UNIPROT_TYPE = {"UniParc": "uniparc", "UniProtKB-ID": "entry", "Gene_Name": "gene", "NCBI_TaxID": "taxon"}
_LONG_LINE = r"([^\t]{1,50})\t([^\t]+)\t(.*)"
# This captures columns 1, 2, 11 and 13: the accession, the entry name, the UniParc identifier and the taxon.
_WIDE_LINE = r"([^\t]{1,50})\t([^\t]*)(?:\t[^\t]*){8}\t([^\t]*)\t[^\t]*\t([^\t]*).*"


def _load_long(db: Connection, source: Source) -> int:
    identifiers = (
        (accession, _KINDS_BY_UNIPROT_TYPE[uniprot_type], value)
        for accession, uniprot_type, value in rows_of(source, _LONG_LINE)
        if uniprot_type in _KINDS_BY_UNIPROT_TYPE
    )
    return _store(db, identifiers)


def _load_wide(db: Connection, source: Source) -> int:
    def identifiers() -> Iterator[_Identifier]:
        for accession, entry_name, uniparc, taxon in rows_of(source, _WIDE_LINE):
            for kind, value in (("entry", entry_name), ("uniparc", uniparc), ("taxon", taxon)):
                if value:
                    yield accession, kind, value

    return _store(db, identifiers())


def _store(db: Connection, identifiers: Iterable[_Identifier]) -> int:
    """Store the names, and the organisms of proteins that have none. Return the number of UniParc identifiers."""
    keys = Keys(db)
    n_uniparc = 0
    for batch in in_batches(identifiers, _IDENTIFIERS_PER_BATCH):
        names = []
        taxon_by_accession = {}
        for accession, kind, value in batch:
            if kind == "taxon":
                is_number = value.isdigit() and len(value) <= _MOST_TAXON_DIGITS
                taxon_by_accession[accession] = int(value) if is_number else None
            else:
                names += protein_claims(accession, **{kind: value})
            if kind == "uniparc":
                n_uniparc += 1
        keys.add_reference_names(names)
        _fill_in_taxa(db, keys, taxon_by_accession)
    return n_uniparc


def _fill_in_taxa(db: Connection, keys: Keys, taxon_by_accession: dict[str, int | None]) -> None:
    protein_ids = keys.proteins(list(taxon_by_accession))
    stage(db, "new_taxon", {"id": protein_ids, "taxon_id": pa.array(taxon_by_accession.values(), pa.int32())})
    db.execute(
        """UPDATE protein SET taxon_id = new_taxon.taxon_id
           FROM new_taxon
           WHERE new_taxon.id = protein.id AND protein.taxon_id IS NULL"""
    )


# A first line of three columns, and one of UniProt's types on some line.
_LONG_START = rf"(?s)(?={_ACCESSION}\t[\w-]+\t[^\t\n]+\n).*?\t(?:UniProtKB-ID|UniParc)\t"
# An accession, an entry name, eight more columns, and a UniParc identifier or none.
_WIDE_START = rf"{_ACCESSION}\t\w+(?:\t[^\t\n]*){{8}}\t(?:UPI\w+)?\t"
KINDS = (Kind("UniProt idmapping", _LONG_START, _load_long), Kind("UniProt idmapping", _WIDE_START, _load_wide))
